// What every demo stands on, in the book and in a notebook alike.

import { readTensors } from "../models/tensors.js";
import { Controls } from "./controls.js";
import { element } from "./elements.js";
import { Player } from "./player.js";
import { PICTURE_KEYS, View } from "./view.js";

const CONTROL_KEYS = "Keys: Tab reaches each control, and arrows change it.";
const [PAGE_HEADER, SMALLEST_PICTURE] = [64, 160]; // pixels

/**
 * A demo module exports `create(stage, config)`. That adds views and controls to the stage, and
 * returns `{ draw }`, or for a simulation `{ draw, step, pace }`. One that holds the reader's
 * own work adds `keeps: true`, and gets no button to reset it.
 *
 * `root` holds a still, which shows until the demo runs and whenever it cannot. Its `data-state` is
 * `loading`, `playing`, `paused`, `ready` (nothing moves by itself) or `still`.
 */
export class Stage {
  #files = new Map();
  #stops = [];
  #latest = 0;
  #loading = false;

  /** `host.read(name)` gives a file's bytes, `host.send(value)` hands a value to Python, and
   * `host.sent()` gives the last such. */
  constructor(root, host) {
    Object.assign(this, { root, host });
    this.live = element("div", { class: "eq-live" });
    this.notice = element("div", { class: "eq-notice", role: "status" });
    root.append(this.live, this.notice);
  }

  /** Start the demo that `importDemo()` gives. A failure leaves the still, and says why. */
  async start(importDemo, config) {
    Object.assign(this, { demo: null, controls: new Controls(this.#act) });
    for (const part of ["views", "hint", "readout"]) this[part] = element("div", { class: `eq-${part}` });
    this.root.dataset.state ??= "loading";
    try {
      const demo = await (await importDemo()).create(this, config);
      if (this.closed) return;
      this.demo = demo;
      const { settings, buttons } = this.controls;
      const keys = this.views.querySelector("[tabindex]") ? [CONTROL_KEYS, PICTURE_KEYS] : [CONTROL_KEYS];
      const help = element("div", { class: "eq-keys" }, keys.join(" "));
      this.live.replaceChildren(this.views, buttons, this.hint, settings, this.readout, help);
      this.root.dataset.state = "ready";
      if (!demo.keeps) this.#offerReset(() => this.start(importDemo, config));
      if (demo.step) this.#animate();
      demo.draw();
      this.#fit();
      // A paused picture must follow the page's width and theme too.
      this.#observe(new ResizeObserver(this.#redraw), this.root);
      for (const themed of [document.documentElement, document.body]) {
        this.#observe(new MutationObserver(this.#redraw), themed, { attributes: true });
      }
    } catch (error) {
      this.#giveUp(error);
    }
  }

  close() {
    this.closed = true;
    this.#halt();
  }

  view(title, description, shape) {
    const view = new View(this.#act, title, description, shape);
    this.views.append(view.element);
    return view;
  }

  /**
   * Fetch files of tensors and pass them to `use`, unless the reader has since asked for others.
   * If that fails, the `control` that asked for them goes back to naming what is shown.
   */
  async load(names, use, control = {}) {
    const [request, wanted] = [++this.#latest, control.value];
    this.#loading = !names.every((name) => this.#files.has(name));
    if (this.#loading) this.notice.textContent = "Loading the model…";
    try {
      const files = await Promise.all(names.map(this.#file));
      if (request !== this.#latest) return;
      [this.#loading, this.notice.textContent] = [false, ""];
      use(...files);
      control.loaded = wanted;
    } catch (error) {
      if (request !== this.#latest) return;
      this.#loading = false;
      if ("loaded" in control) control.value = control.loaded;
      throw error;
    }
  }

  /** A count of steps in words, with the measured speed. */
  progress(steps) {
    const { playing, rate } = this.player;
    const speed = playing && rate ? `, at ${Math.round(rate)} a second` : "";
    return `Step ${steps.toLocaleString("en")}${speed}`;
  }

  #file = async (name) => {
    if (!this.#files.has(name)) this.#files.set(name, readTensors(await this.host.read(name)));
    return this.#files.get(name);
  };

  #act = async (callback, preview = false) => {
    if (!this.demo) return;
    try {
      if (!this.#loading) this.notice.textContent = "";
      await callback();
      if (preview && this.player && !this.player.playing) this.player.burst();
      if (!this.player?.playing) this.#redraw();
    } catch (error) {
      this.notice.textContent = `That did not work, and nothing has changed: ${error.message}.`;
    }
  };

  #redraw = () => {
    this.drawing ||= requestAnimationFrame(() => {
      this.drawing = 0;
      if (!this.demo || !this.root.isConnected || this.root.dataset.state === "still") return;
      if (this.root.offsetWidth !== this.fittedTo) this.#fit();
      this.demo.draw();
    });
  };

  /** Shrink the pictures until they and the controls fit one screen. */
  #fit() {
    const { root, views } = this;
    [this.fittedTo, views.style.width] = [root.offsetWidth, ""];
    const smallest = SMALLEST_PICTURE * Math.max(1.25, views.querySelectorAll(".eq-half").length);
    const tooTall = () => root.offsetHeight > innerHeight - PAGE_HEADER;
    for (let width = views.offsetWidth - 10; tooTall() && width >= smallest; width -= 10) {
      views.style.width = `${width}px`;
    }
  }

  #halt() {
    this.player?.update({ playing: false });
    for (const stop of this.#stops.splice(0)) stop();
  }

  #offerReset(startAgain) {
    this.resetButton = this.controls.button("Reset all", async () => {
      this.#halt();
      await startAgain();
      this.resetButton.focus({ preventScroll: true });
    });
  }

  #observe(observer, ...target) {
    observer.observe(...target);
    this.#stops.push(() => observer.disconnect());
  }

  #animate() {
    const { demo, controls } = this;
    const [onTooSlow, onError] = [this.insisted ? () => {} : this.#offerRecording, this.#giveUp];
    this.player = new Player(demo, { draw: demo.draw, onTooSlow, onError });
    this.playButton = controls.button("Play", () => this.#play(!this.player.playing));
    const stepButton = controls.button("Step", () => this.#play(false), true);
    controls.buttons.prepend(this.playButton, stepButton);
    const seen = (entries) => this.player.update({ visible: entries.at(-1).isIntersecting });
    this.#observe(new IntersectionObserver(seen), this.views);

    const calm = matchMedia("(prefers-reduced-motion: reduce)");
    calm.onchange = () => calm.matches && this.player.playing && this.#play(false);
    this.#stops.push(() => (calm.onchange = null));
    this.#play(this.wantsPlay ?? !calm.matches);
    if (!this.wantsPlay) this.player.burst(); // so that the first still shows some trails
  }

  #play(playing) {
    this.player.update({ playing });
    this.wantsPlay = playing;
    this.root.dataset.state = playing ? "playing" : "paused";
    this.playButton.textContent = playing ? "Pause" : "Play";
  }

  #showStill(...reason) {
    this.player?.update({ playing: false });
    this.root.dataset.state = "still";
    this.notice.replaceChildren(...reason);
  }

  #giveUp = (error) => this.#showStill(`The live version could not run here: ${error.message}.`);

  #offerRecording = (rate) => {
    const insist = element("button", { type: "button" }, "Run it anyway");
    insist.addEventListener("click", () => {
      this.insisted = true;
      this.#act(() => this.#play(true));
    });
    this.#showStill(`This browser manages only ${rate.toPrecision(2)} steps a second. `, insist);
  };
}
