// Where to draw the zones and paths. The feed has no geography, only sensitivity factors.
const SWEEPS = 300;
const TIE = 1e-4;

/** For each path, the indexes of the two zones whose transfer loads it most. */
export function pathEnds({ zones, islands, paths }) {
  const factors = paths.map((path) => zones.map((zone) => path.factors[zone] ?? 0));
  const island = zones.map((zone) => islands.findIndex((x) => x.includes(zone)));
  const pairs = zones.flatMap((_, a) => zones.map((_, b) => [a, b])).filter(([a, b]) => island[a] === island[b]);
  const distance = ([a, b]) => factors.reduce((total, row) => total + Math.abs(row[a] - row[b]), 0);
  return factors.map((row) => {
    const most = pairs.reduce((best, [a, b]) => Math.max(best, row[a] - row[b]), 0);
    if (most < TIE) return null;
    // On a radial grid many pairs tie, and the nearest are the path's own ends.
    const tied = pairs.filter(([a, b]) => row[a] - row[b] > most - TIE);
    return tied.reduce((best, pair) => (distance(pair) < distance(best) ? pair : best));
  });
}

/** Points in the unit square, as far apart as the zones are in steps, and spread most along x. */
export function positions(count, ends) {
  const zones = [...Array(count).keys()];
  let steps = zones.map((a) => zones.map((b) => (a === b ? 0 : Infinity)));
  for (const [a, b] of ends.filter(Boolean)) steps[a][b] = steps[b][a] = 1;
  for (const k of zones) for (const a of zones) for (const b of zones) {
    steps[a][b] = Math.min(steps[a][b], steps[a][k] + steps[k][b]);
  }
  const apart = Math.max(...steps.map((row) => Math.max(...row.filter(Number.isFinite)))) + 1;
  steps = steps.map((row) => row.map((x) => Math.min(x, apart)));

  const points = zones.map((i) => [Math.cos, Math.sin].map((f) => apart * f((2 * Math.PI * i) / count)));
  for (let sweep = 0; sweep < SWEEPS && count > 1; sweep++) {
    for (const a of zones) {
      let [x, y, weights] = [0, 0, 0];
      for (const b of zones.filter((other) => other !== a)) {
        const [dx, dy] = [points[a][0] - points[b][0], points[a][1] - points[b][1]];
        // Distant zones count as much as near ones at first, which unfolds the grid.
        const weight = sweep < SWEEPS / 3 ? 1 : steps[a][b] ** -2;
        const stretch = steps[a][b] / (Math.hypot(dx, dy) || 1);
        x += weight * (points[b][0] + stretch * dx);
        y += weight * (points[b][1] + stretch * dy);
        weights += weight;
      }
      points[a] = [x / weights, y / weights];
    }
  }
  return fitted(points);
}

function fitted(points) {
  const mean = (f) => points.reduce((total, point) => total + f(point), 0) / points.length;
  const [mx, my] = [mean(([x]) => x), mean(([, y]) => y)];
  const angle = Math.atan2(2 * mean(([x, y]) => (x - mx) * (y - my)), mean(([x, y]) => (x - mx) ** 2 - (y - my) ** 2)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const axes = [points.map(([x, y]) => x * cos + y * sin), points.map(([x, y]) => y * cos - x * sin)];
  const [xs, ys] = axes.map((values) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return values.map((x) => (high - low < 0.3 ? 0.5 : (x - low) / (high - low)));
  });
  return xs.map((x, i) => [x, ys[i]]);
}

/** Push apart the boxes at `points` that would overlap, keeping them inside the picture. */
export function separate(points, [boxWidth, boxHeight], [width, height]) {
  const [box, room] = [[boxWidth, boxHeight], [width, height]];
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    let isClear = true;
    points.forEach((a, i) => points.slice(0, i).forEach((b) => {
      const overlaps = box.map((size, k) => size - Math.abs(a[k] - b[k]));
      if (Math.min(...overlaps) <= 0) return;
      isClear = false;
      const k = overlaps[0] < overlaps[1] ? 0 : 1;
      const push = (a[k] < b[k] ? -1 : 1) * (overlaps[k] / 2 + 1);
      for (const [point, step] of [[a, push], [b, -push]]) {
        point[k] = Math.min(Math.max(point[k] + step, box[k] / 2), room[k] - box[k] / 2);
      }
    }));
    if (isClear) return;
  }
}
