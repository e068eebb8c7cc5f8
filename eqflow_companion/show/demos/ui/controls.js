// A demo's controls. They are the browser's own, so they work by keyboard, touch and screen reader.

import { element, fixed } from "./elements.js";

const labelled = (name, ...parts) => element("label", {}, element("span", {}, name), ...parts);

const SIDEWAYS = 8; // pixels

/**
 * A finger on a slider moves it at once, though it may only be starting to scroll the page. So hold
 * the change back until the finger goes sideways or lifts. Returns whether a change counts now.
 */
function guardAgainstScrolling(input, adopt, undo) {
  let touch = null;
  const release = () => {
    touch = null;
    adopt();
  };
  input.addEventListener("pointerdown", ({ pointerType, clientX, clientY }) => {
    touch = pointerType === "touch" ? { clientX, clientY } : null;
  });
  input.addEventListener("pointermove", ({ clientX, clientY }) => {
    if (!touch) return;
    const [across, down] = [clientX - touch.clientX, clientY - touch.clientY].map(Math.abs);
    if (across > Math.max(SIDEWAYS, down)) release();
  });
  input.addEventListener("pointerup", () => touch && release());
  for (const end of ["pointercancel", "touchend"]) input.addEventListener(end, () => touch && undo());
  input.addEventListener("keydown", () => (touch = null));
  return () => !touch;
}

export class Controls {
  /** `act(callback, preview)` runs a callback and redraws. `preview` asks a paused demo to step. */
  constructor(act) {
    this.act = act;
    this.settings = element("div", { class: "eq-settings" });
    this.buttons = element("div", { class: "eq-buttons" });
  }

  /** Returns an object whose `value` can be read and set. */
  slider(name, { min, max, step, value, preview = true }, onInput = () => {}) {
    const input = element("input", { type: "range", min, max, step, "aria-label": name });
    const [shown, digits] = [element("span", { class: "eq-value" }), `${step}`.split(".")[1]?.length];
    const slider = {
      input,
      get value() {
        return value;
      },
      set value(wanted) {
        input.value = value = wanted; // the exact value is kept, though the thumb snaps to a step
        shown.textContent = fixed(value, digits);
      },
    };
    slider.value = value;
    const adopt = () => {
      if (input.valueAsNumber === value) return;
      slider.value = input.valueAsNumber;
      this.act(onInput);
    };
    const isSettled = guardAgainstScrolling(input, adopt, () => (slider.value = value));
    input.addEventListener("input", () => isSettled() && adopt());
    if (preview) input.addEventListener("change", () => isSettled() && this.act(() => {}, true));
    this.settings.append(labelled(name, input, shown));
    return slider;
  }

  /** `options` maps values to labels. With only one, there is nothing to choose and none is shown. */
  choice(name, options, onChange = () => {}, preview = false) {
    const items = Object.entries(options).map(([value, text]) => element("option", { value }, text));
    const select = element("select", { "aria-label": name }, ...items);
    select.addEventListener("change", () => this.act(onChange, preview));
    if (items.length > 1) this.settings.append(labelled(name, select));
    return select;
  }

  button(name, onClick, preview = false) {
    const button = element("button", { type: "button" }, name);
    button.addEventListener("click", () => this.act(onClick, preview));
    this.buttons.append(button);
    return button;
  }
}
