// What the two demos of Gray-Scott patterns share.

import { along, colourTable } from "./view.js";

export const FOOD = Float32Array.of(1, 0);
export const CATALYST = Float32Array.of(0.5, 0.25);

/** Returns `show(view, image, scaled)` for images of u and v, in [0, 1] or scaled to [-1, 1]. */
export function catalystPainter({ stops, brightest }) {
  const table = colourTable(stops);
  return (view, image, scaled = false) => {
    const v = (pixel) => (scaled ? (image[2 * pixel + 1] + 1) / 2 : image[2 * pixel + 1]);
    view.begin();
    view.heatMap(Math.sqrt(image.length / 2), table, (pixel) => v(pixel) / brightest);
  };
}

/** Add a brush to some views. It calls `dab(place, radius, [u, v])`, in pixels. */
export function addBrush(stage, views, side, dab) {
  const tool = stage.controls.choice("Brush", { add: "Add catalyst", erase: "Erase" });
  const drag = (place, from) => {
    const [radius, values] = tool.value === "add" ? [4, CATALYST] : [9, FOOD];
    for (const pixel of along(from, place, side)) dab(pixel, radius, values);
  };
  for (const view of views) view.listen({ drag });
}
