// Particles with trails.

const TRAIL = 8; // remembered places
const LOST = 6; // this far out no network has seen data

export class Swarm {
  /** Particles in `dim` dimensions, whose trails gain a place every `every` steps. */
  constructor(dim, points = new Float32Array(), every = 3) {
    Object.assign(this, { dim, every, points: points.slice(), past: [], steps: 0 });
  }

  /** Add points, and drop the oldest beyond `most`. */
  release(points, most) {
    const joined = (old) => Float32Array.of(...old, ...points).slice(-most * this.dim);
    [this.points, this.past] = [joined(this.points), this.past.map(joined)];
  }

  /** Move by `step(points)`. A particle that is lost begins again at `home()`. */
  advance(step, home) {
    if (!this.points.length) return;
    if (this.steps++ % this.every === 0) this.past = [...this.past.slice(1 - TRAIL), this.points];
    this.points = step(this.points);
    for (let i = 0; home && i < this.points.length; i++) {
      if (Math.abs(this.points[i]) < LOST) continue;
      const place = home();
      for (const points of [this.points, ...this.past]) points.set(place, i - (i % this.dim));
    }
  }

  /** `project` turns points into places on the view. Trails fade as noise `eta` tangles them. */
  draw(view, project, colour, eta = 0) {
    const frames = [...this.past, this.points].map(project);
    const paths = [];
    for (let i = 0; i < frames[0].length; i += 2) {
      const path = [];
      for (const places of frames) path.push(places[i], places[i + 1]);
      paths.push(path);
    }
    view.lines(paths, colour, 1, { opacity: 0.5 / (1 + 4 * eta) });
    view.dots(frames.at(-1), colour, 3);
  }
}
