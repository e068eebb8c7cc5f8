// Projections from a demo's coordinates to places on a view.

const REACH = 3.1;

/** The plane, from −reach to reach with y upwards. */
export function flat(reach) {
  return {
    project: (points) => points.map((value, i) => 0.5 + ((i % 2 ? -1 : 1) * value) / (2 * reach)),
    pointAt: ([x, y]) => [(2 * x - 1) * reach, (1 - 2 * y) * reach],
  };
}

/** Three dimensions with z upwards, turned by two sliders or by dragging. */
export class Camera {
  constructor(controls) {
    this.turn = controls.slider("Turn", { min: -180, max: 180, step: 1, value: 35, preview: false });
    this.tilt = controls.slider("Tilt", { min: -90, max: 90, step: 1, value: 15, preview: false });
  }

  drag = ([x, y], [fromX, fromY]) => {
    this.turn.value = ((this.turn.value - 200 * (x - fromX) + 540) % 360) - 180;
    this.tilt.value = Math.min(Math.max(this.tilt.value + 200 * (y - fromY), -90), 90);
  };

  project = (points) => {
    const [turn, tilt] = [this.turn, this.tilt].map(({ value }) => (value * Math.PI) / 180);
    const [cos, sin, upright, lean] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    const places = new Float32Array((2 * points.length) / 3);
    for (let i = 0, at = 0; i < points.length; i += 3) {
      const depth = cos * points[i + 1] - sin * points[i];
      places[at++] = 0.5 + (cos * points[i] + sin * points[i + 1]) / (2 * REACH);
      places[at++] = 0.5 - (upright * points[i + 2] + lean * depth) / (2 * REACH);
    }
    return places;
  };

  /** Clear a view, and draw the snapshots with a small set of axes in the corner. */
  backdrop(view, snapshots) {
    view.begin();
    view.dots(this.project(snapshots), view.colours.data, 1.5);
    ["X", "Y", "Z"].forEach((name, axis) => {
      const [x, y] = this.project([0, 1, 2].map((i) => (i === axis ? REACH : 0)));
      const towards = (length) => [0.12 + length * (x - 0.5), 0.88 + length * (y - 0.5)];
      view.lines([[0.12, 0.88, ...towards(0.12)]], view.ink, 1, { opacity: 0.6 });
      view.text(name, towards(0.18));
    });
  }
}
