// A titled canvas that can be drawn on and pointed at. Places on it run from 0 to 1.

import { element } from "./elements.js";

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const TAP_SLACK = 8; // pixels
export const PICTURE_KEYS = "On a picture, arrows move a cursor, Enter clicks, and Shift+arrows drag.";
const within = (value) => Math.min(Math.max(value, 0), 0.999);

/** Colours from 0 to 1 as 256 RGB triples, between evenly spaced `stops`. */
export function colourTable(stops) {
  return Array.from({ length: 256 }, (_, i) => {
    const place = (i / 255) * (stops.length - 1);
    const [low, high] = [stops[Math.floor(place)], stops[Math.ceil(place)]];
    return low.map((value, c) => value + (place % 1) * (high[c] - value));
  });
}

export class View {
  constructor(act, title, description, shape = "square") {
    this.act = act;
    this.canvas = element("canvas", { role: "img", "aria-label": description });
    this.pen = this.canvas.getContext("2d");
    this.title = element("div", { class: "eq-title" }, title);
    this.frame = element("div", { class: "eq-frame" }, this.canvas);
    this.element = element("div", { class: `eq-view eq-${shape}` }, this.title, this.frame);
    this.buffer = element("canvas");
  }

  /** Clear the canvas, and fit it and the colours to the page. The pen then counts CSS pixels. */
  begin() {
    const { canvas, pen } = this;
    const ratio = Math.min(devicePixelRatio, 2);
    [this.width, this.height] = [canvas.clientWidth || 300, canvas.clientHeight || 300];
    const [width, height] = [Math.round(ratio * this.width), Math.round(ratio * this.height)];
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.setTransform(width / this.width, 0, 0, height / this.height, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    Object.assign(pen, { lineCap: "round", lineJoin: "round", font: "12px sans-serif" });
    this.ink = getComputedStyle(canvas).color;
    const onDark = Number(this.ink.match(/[\d.]+/)) > 128; // no colour while a notebook hides the cell
    this.colours = {
      learned: onDark ? "#56B4E9" : "#0072B2",
      training_free: "#E69F00",
      random: onDark ? "#AAAAAA" : "#777777",
      lorenz: "#D55E00",
      score: "#009E73",
      released: "#E69F00",
      data: "#88888880",
    };
  }

  /** Small squares at places laid end to end. */
  dots(places, colour, size) {
    const { pen, width, height } = this;
    pen.fillStyle = colour;
    for (let i = 0; i < places.length; i += 2) {
      pen.fillRect(places[i] * width - size / 2, places[i + 1] * height - size / 2, size, size);
    }
  }

  /** A line through each list of places. */
  lines(paths, colour, lineWidth, { opacity = 1, dashes = [] } = {}) {
    const { pen, width, height } = this;
    pen.save();
    Object.assign(pen, { strokeStyle: colour, lineWidth, globalAlpha: opacity });
    pen.setLineDash(dashes);
    for (const path of paths) {
      pen.beginPath();
      for (let i = 0; i < path.length; i += 2) pen.lineTo(path[i] * width, path[i + 1] * height);
      pen.stroke();
    }
    pen.restore();
  }

  /** An arrow from each of the `tails` to its place in `heads`. */
  arrows(tails, heads, colour, lineWidth = 1.2) {
    const paths = [];
    for (let i = 0; i < tails.length; i += 2) {
      const [x, y] = [heads[i], heads[i + 1]];
      const [dx, dy] = [0.3 * (x - tails[i]), 0.3 * (y - tails[i + 1])];
      const barb = (side) => [x - dx - side * dy, y - dy + side * dx];
      paths.push([tails[i], tails[i + 1], x, y, ...barb(0.5), x, y, ...barb(-0.5)]);
    }
    this.lines(paths, colour, lineWidth);
  }

  ring([x, y], colour, radius) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 2 });
    this.pen.beginPath();
    this.pen.arc(x * this.width, y * this.height, radius, 0, 2 * Math.PI);
    this.pen.stroke();
  }

  text(words, [x, y], textAlign = "center", fillStyle = this.ink) {
    Object.assign(this.pen, { fillStyle, textAlign, textBaseline: "middle" });
    this.pen.fillText(words, x * this.width, y * this.height);
  }

  /** Fill the canvas with a square picture. `write(bytes, at, pixel)` sets one pixel's RGB. */
  picture(side, write, smooth = true) {
    if (this.image?.width !== side) {
      this.image = new ImageData(side, side);
      this.image.data.fill(255);
      this.buffer.width = this.buffer.height = side;
    }
    for (let pixel = 0; pixel < side * side; pixel++) write(this.image.data, 4 * pixel, pixel);
    this.buffer.getContext("2d").putImageData(this.image, 0, 0);
    this.pen.imageSmoothingEnabled = smooth;
    this.pen.drawImage(this.buffer, 0, 0, this.width, this.height);
  }

  /** A picture of `valueAt(pixel)`, from 0 to 1, in the colours of a `colourTable`. */
  heatMap(side, table, valueAt, smooth = true) {
    const write = (bytes, at, pixel) => {
      const colour = table[Math.floor(256 * within(valueAt(pixel) || 0))];
      for (let c = 0; c < 3; c++) bytes[at + c] = colour[c];
    };
    this.picture(side, write, smooth);
  }

  /**
   * Answer the mouse, touch and keyboard. `tap(place)` is a click or Enter, and `drag(place, from)`
   * is any press or stroke. The arrow keys move a cursor by `keyStep()`, and with Shift they drag.
   */
  listen({ tap, drag, keyStep = () => 0.04 }) {
    const { canvas, act } = this;
    const marker = element("div", { class: "eq-cursor" });
    let [cursor, pressed, last, waiting] = [[0.5, 0.5], null, null, false];
    const cancel = () => (pressed = last = null);
    const placeOf = ({ clientX, clientY }) => {
      const { left, top, width, height } = canvas.getBoundingClientRect();
      return [within((clientX - left) / width), within((clientY - top) / height)];
    };
    const stroke = (place, from) => drag && act(() => drag(place, from));
    this.frame.append(marker);
    Object.assign(canvas, { tabIndex: 0, role: "application" });
    canvas.ariaLabel += ` ${PICTURE_KEYS}`;

    canvas.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      pressed = last = placeOf(event);
      // A finger may be about to scroll, so it changes nothing until it lifts or moves sideways.
      waiting = event.pointerType !== "mouse" && getComputedStyle(canvas).touchAction !== "none";
      if (!waiting) stroke(last, last);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!last) return;
      const place = placeOf(event);
      if (pressed) {
        const [across, down] = place.map((value, i) => Math.abs(value - pressed[i]) * canvas.clientWidth);
        const moved = Math.hypot(across, down) > TAP_SLACK;
        if (waiting && !moved) return;
        if (waiting && down >= across) return cancel();
        if (moved) [pressed, waiting] = [null, false];
      }
      const from = last;
      stroke((last = place), from);
    });
    canvas.addEventListener("pointerup", () => {
      const place = pressed;
      cancel();
      if (place && waiting) stroke(place, place);
      if (place && tap) act(() => tap(place));
    });
    canvas.addEventListener("pointercancel", cancel);
    canvas.addEventListener("keydown", (event) => {
      const from = cursor;
      if (event.key in ARROWS) {
        cursor = cursor.map((value, i) => within(value + keyStep() * ARROWS[event.key][i]));
        Object.assign(marker.style, { left: `${100 * cursor[0]}%`, top: `${100 * cursor[1]}%` });
        if (event.shiftKey) stroke(cursor, from);
      } else if (event.key === "Enter" || event.key === " ") {
        stroke(cursor, cursor);
        if (tap) act(() => tap(cursor));
      } else return;
      event.preventDefault();
      event.stopPropagation(); // the book turns its pages on the arrow keys
    });
  }
}

/** The pixels of an image along a stroke, close enough together for a brush to leave no gaps. */
export function along(from, to, side) {
  const count = Math.ceil((Math.hypot(to[0] - from[0], to[1] - from[1]) * side) / 2) || 1;
  return Array.from({ length: count }, (_, n) => {
    return to.map((end, i) => (end + (n / count) * (from[i] - end)) * side - 0.5);
  });
}

/** Which of the places, laid end to end, is nearest to a given one. */
export function nearest(places, [x, y]) {
  const distance = (n) => Math.hypot(places[2 * n] - x, places[2 * n + 1] - y);
  let best = 0;
  for (let n = 1; n < places.length / 2; n++) if (distance(n) < distance(best)) best = n;
  return best;
}
