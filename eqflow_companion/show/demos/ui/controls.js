// A demo's controls. They are the browser's own, so they work by keyboard, touch and screen reader.

import { element, fixed } from "./elements.js";

const labelled = (name, ...parts) => element("label", {}, element("span", {}, name), ...parts);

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
    input.addEventListener("input", () => {
      slider.value = input.valueAsNumber;
      this.act(onInput);
    });
    if (preview) input.addEventListener("change", () => this.act(() => {}, true));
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
