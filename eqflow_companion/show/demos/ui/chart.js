// A small chart of values against time.

/**
 * `curves` are `{ label, colour, dashes, values }`, with values `dt` apart. `ticks` pairs values
 * with labels from the bottom to the top, and `scale` maps values to an even axis.
 */
export function chart(view, curves, { dt, duration, ticks, scale = (value) => value }) {
  const [left, right] = [52 / view.width, 1 - 16 / view.width];
  const [top, bottom] = [26 / view.height, 1 - 24 / view.height];
  const [low, high] = [scale(ticks[0][0]), scale(ticks.at(-1)[0])];
  const across = (time) => left + ((right - left) * time) / duration;
  const up = (value) => {
    const share = Math.min(Math.max((scale(value) - low) / (high - low), 0), 1);
    return bottom + (top - bottom) * share;
  };
  for (const [value, label] of ticks) {
    view.lines([[left, up(value), right, up(value)]], view.colours.data, 1);
    view.text(label, [left - 6 / view.width, up(value)], "right");
  }
  for (const time of [0, duration / 2, duration]) {
    view.text(time ? `${+time.toFixed(1)}` : "time 0", [across(time), 1 - 10 / view.height]);
  }
  let legend = left;
  for (const { label, colour, dashes, values } of curves) {
    view.lines([values.flatMap((value, n) => [across(n * dt), up(value)])], colour, 2, { dashes });
    const y = 12 / view.height;
    view.lines([[legend, y, legend + 20 / view.width, y]], colour, 2, { dashes });
    view.text(label, [legend + 25 / view.width, y], "left");
    legend += (40 + view.pen.measureText(label).width) / view.width;
  }
}
