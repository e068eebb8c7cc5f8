// What every demo stands on, in the book and in a notebook alike.

import { readTensors } from "../models/tensors.js";
import { Controls } from "./controls.js";
import { element } from "./elements.js";
import { Player } from "./player.js";
import { View } from "./view.js";

/**
 * A demo module exports `create(stage, config)`. That adds views and controls to the stage, and
 * returns `{ draw }`, or for a simulation `{ draw, step, pace }`.
 *
 * `root` holds a still, which shows until the demo runs and whenever it cannot. Its `data-state` is
 * `loading`, `playing`, `paused`, `ready` (nothing moves by itself) or `still`.
 */
export class Stage {
  #files = new Map();
  #stops = [];
  #latest = 0;

  /** `host.read(name)` gives a file's bytes, and `host.send(value)` hands a value to Python. */
  constructor(root, host) {
    Object.assign(this, { root, host });
    this.controls = new Controls(this.#act);
    this.views = element("div", { class: "eq-views" });
    this.hint = element("div", { class: "eq-hint" });
    this.readout = element("div", { class: "eq-readout" });
    this.notice = element("div", { class: "eq-notice", role: "status" });
    const { settings, buttons } = this.controls;
    const parts = [this.views, this.hint, settings, buttons, this.readout];
    root.append(element("div", { class: "eq-live" }, ...parts), this.notice);
  }

  /** Start the demo that `importDemo()` gives. A failure leaves the still, and says why. */
  async start(importDemo, config) {
    this.root.dataset.state = "loading";
    try {
      const demo = await (await importDemo()).create(this, config);
      if (this.closed) return;
      this.demo = demo;
      this.root.dataset.state = "ready";
      if (demo.step) this.#animate();
      demo.draw();
      // A paused picture must follow the page's width and theme too.
      this.#observe(new ResizeObserver(this.#redraw), this.views);
      for (const themed of [document.documentElement, document.body]) {
        this.#observe(new MutationObserver(this.#redraw), themed, { attributes: true });
      }
    } catch (error) {
      this.#giveUp(error);
    }
  }

  close() {
    this.closed = true;
    this.player?.update({ playing: false });
    for (const stop of this.#stops) stop();
  }

  view(title, description, shape) {
    const view = new View(this.#act, title, description, shape);
    this.views.append(view.element);
    return view;
  }

  /** Fetch files of tensors and pass them to `use`, unless the reader has since asked for others. */
  async load(names, use) {
    const request = ++this.#latest;
    const files = await Promise.all(names.map(this.#file));
    if (request === this.#latest) use(...files);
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
      this.notice.textContent = "";
      await callback();
      if (preview && this.player && !this.player.playing) this.player.burst();
      if (!this.player?.playing) this.#redraw();
    } catch (error) {
      this.notice.textContent = `That did not work: ${error.message}.`;
    }
  };

  #redraw = () => {
    this.drawing ||= requestAnimationFrame(() => {
      this.drawing = 0;
      if (this.root.isConnected && this.root.dataset.state !== "still") this.demo.draw();
    });
  };

  #observe(observer, ...target) {
    observer.observe(...target);
    this.#stops.push(() => observer.disconnect());
  }

  #animate() {
    const { demo, controls } = this;
    const [onTooSlow, onError] = [this.#offerRecording, this.#giveUp];
    this.player = new Player(demo, { draw: demo.draw, onTooSlow, onError });
    this.playButton = controls.button("Play", () => this.#play(!this.player.playing));
    const stepButton = controls.button("Step", () => this.#play(false), true);
    controls.buttons.prepend(this.playButton, stepButton);
    const seen = (entries) => this.player.update({ visible: entries.at(-1).isIntersecting });
    this.#observe(new IntersectionObserver(seen), this.views);

    const calm = matchMedia("(prefers-reduced-motion: reduce)");
    calm.onchange = () => calm.matches && this.player.playing && this.#play(false);
    this.#stops.push(() => (calm.onchange = null));
    this.#play(!calm.matches);
    if (calm.matches) this.player.burst(); // so that the first still shows some trails
  }

  #play(playing) {
    this.player.update({ playing });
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
    insist.addEventListener("click", () => this.#act(() => this.#play(true)));
    this.#showStill(`This browser manages only ${rate.toPrecision(2)} steps a second. `, insist);
  };
}
