// Runs a simulation in time with the screen, and only while it can be seen.

const FRAME_BUDGET = 14; // ms of stepping before the page gets its turn
const BURST_BUDGET = 120;
const TRIAL = 4000; // ms of stepping, since the first steps run before the code is optimised
const SLOWEST_STEP = 1000 / 20;

export class Player {
  /** `simulation` has `step()` and `pace`, the steps a second that it would like. */
  constructor(simulation, { draw, onTooSlow, onError }) {
    Object.assign(this, { simulation, draw, onTooSlow, onError });
    Object.assign(this, { playing: false, visible: false, request: 0, rate: 0 });
    Object.assign(this, { tried: 0, fastest: Infinity });
  }

  /** Set `playing` or `visible`. It runs when both hold. */
  update(state) {
    Object.assign(this, state);
    cancelAnimationFrame(this.request);
    Object.assign(this, { then: null, owed: 1, counted: 0, countedFor: 0 });
    if (this.playing && this.visible) this.#schedule();
  }

  /** Take up to half a second's steps at once, for a reader who has paused. */
  burst() {
    this.#advance(this.simulation.pace / 2, BURST_BUDGET);
  }

  #schedule() {
    this.request = requestAnimationFrame((now) => {
      this.#schedule();
      try {
        this.#frame(now);
      } catch (error) {
        this.onError(error);
      }
    });
  }

  #frame(now) {
    const seconds = Math.min((now - (this.then ?? now)) / 1000, 0.25);
    this.then = now;
    this.owed += this.simulation.pace * seconds;
    const steps = this.#advance(this.owed, FRAME_BUDGET);
    this.owed %= 1; // a slow machine runs slowly, and never tries to catch up
    this.counted += steps;
    this.countedFor += seconds;
    if (this.countedFor >= 1) {
      Object.assign(this, { rate: this.counted / this.countedFor, counted: 0, countedFor: 0 });
    }
    if (steps) this.draw();
    if (this.tried > TRIAL && !this.judged) {
      this.judged = true;
      if (this.fastest > SLOWEST_STEP) this.onTooSlow(1000 / this.fastest);
    }
  }

  #advance(wanted, budget) {
    const start = performance.now();
    let [steps, now] = [0, start];
    for (; steps + 1 <= wanted && now - start < budget; steps++) {
      const before = now;
      this.simulation.step();
      now = performance.now();
      this.tried += now - before;
      this.fastest = Math.min(this.fastest, now - before);
    }
    return steps;
  }
}
