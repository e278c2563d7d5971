// The charts that follow the filters, drawn as SVG at the width of the screen.

const ROW_HEIGHT = 17;
const LETTER_WIDTH = 7;

function scale([low, high], [from, to], isLog = false) {
  const f = isLog ? Math.log : (value) => value;
  return (value) => from + ((to - from) * (f(value) - f(low))) / (f(high) - f(low));
}

function padded(values, isLog = false) {
  if (isLog) return padded(values.map(Math.log)).map(Math.exp);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.05 * (high - low) || 0.05;
  return [low - margin, high + margin];
}

// At most about `count` round values.
function ticks([low, high], count, isLog = false) {
  const tidy = (values) => values.map((x) => Number(x.toPrecision(6))).filter((x) => low <= x && x <= high);
  const integers = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);
  if (isLog && high > 5 * low) {
    const decades = integers(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))).map((n) => 10 ** n);
    const fine = tidy(decades.flatMap((x) => [x, 2 * x, 5 * x]));
    return fine.length <= count + 1 ? fine : tidy(decades);
  }
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = [1, 2, 5, 10].map((n) => n * unit).find((x) => (high - low) / x <= count);
  return tidy(integers(Math.floor(low / step), Math.ceil(high / step)).map((n) => n * step));
}

function text(x, y, content, anchor = "middle") {
  return svg("text", { x, y, "text-anchor": anchor }, String(content));
}

function labelWidth(rows, width) {
  return Math.min(LETTER_WIDTH * Math.max(...rows.map((row) => labelOf(row).length)), 0.33 * width);
}

// A name that is too long loses its middle: related models differ at the end.
function modelLabel(row, x, y, room, anchor) {
  const [letters, most] = [[...labelOf(row)], Math.round(room / LETTER_WIDTH)];
  if (letters.length > most) letters.splice(Math.floor(most / 3), letters.length - most + 1, "…");
  return filled(text(x, y, letters.join(""), anchor), {}, [svg("title", {}, labelOf(row))]);
}

function xAxis(x, values, top, bottom, title, middle) {
  const marks = values.flatMap((value) => [line(x(value), top, x(value), bottom, "grid"), text(x(value), bottom + 12, value)]);
  return [...marks, text(middle, bottom + 32, title)];
}

// Rising heights, moved until they are a row apart.
function spread(heights, top, bottom) {
  const packed = heights.map((y, i) => y - i * ROW_HEIGHT);
  const lowest = bottom - (heights.length - 1) * ROW_HEIGHT;
  return packed.map((_, i) => {
    const middle = (Math.max(...packed.slice(0, i + 1)) + Math.min(...packed.slice(i))) / 2;
    return Math.min(Math.max(middle, top), lowest) + i * ROW_HEIGHT;
  });
}

function boxPlots(view, rows, width) {
  const [room, step] = [labelWidth(rows, width), 22];
  const bottom = step * rows.length + 4;
  const x = scale([0, 1], [room + 12, width - 10]);
  const boxes = rows.map((row, i) => {
    const [low, left, median, right, high] = row.box.map(x);
    const y = step * (i + 0.5);
    const fill = DATA.models[row.model].colour;
    return svg(
      "g",
      {},
      svg("title", {}, `${labelOf(row)}: ${row.box.map((value) => fixed(value)).join(", ")}`),
      modelLabel(row, room + 4, y, room, "end"),
      line(low, y, high, y, "bar"),
      svg("rect", { x: left, y: y - 7, width: right - left, height: 14, fill, class: "marker" }),
      line(median, y - 6.5, median, y + 6.5, "halo"),
      line(median, y - 7, median, y + 7, "bar"),
      svg("path", { d: MARKERS.D, fill: "#fff", class: "marker", transform: `translate(${x(row.rde)},${y}) scale(.8)` }),
    );
  });
  const axis = xAxis(x, ticks([0, 1], 5), 0, bottom, "RDE", x(0.5));
  const chance = line(x(view.chance), 0, x(view.chance), bottom, "reference");
  return svg("svg", { width, height: bottom + 44, role: "img", "aria-label": "Box plots of RDE" }, axis, boxes, chance);
}

// A line or a point per model, named in the right margin. `pointsOf` gives [x, y, hint] triples.
// Without a `chance` level, the reference line is the diagonal.
function seriesChart(allRows, width, { pointsOf, xTitle, yTitle, chance, xRange, isLog, bars, nothing }) {
  const rows = allRows.filter((row) => pointsOf(row).length);
  if (!rows.length) return empty(nothing);
  const points = rows.flatMap(pointsOf);
  const barEnds = bars ? rows.flatMap((row) => [row.low ?? row.rde, row.high ?? row.rde]) : [];
  isLog &&= points.every(([x]) => x > 0);
  xRange ??= padded(points.map(([x]) => x), isLog);
  const yRange = chance === undefined ? [0, 1] : padded([...points.map(([, y]) => y), ...barEnds, chance]);

  const [room, gutter] = [labelWidth(rows, width), width < 500 ? 16 : 36];
  const [left, right, top] = [38, width - room - gutter - 12, 30];
  const bottom = top + Math.max(300, ROW_HEIGHT * (rows.length + 1));
  const [x, y] = [scale(xRange, [left, right], isLog), scale(yRange, [bottom, top])];
  const frame = [
    ...xAxis(x, ticks(xRange, width < 500 ? 4 : 10, isLog), top, bottom, xTitle, (left + right) / 2),
    ...ticks(yRange, 8).flatMap((value) => [line(left, y(value), right, y(value), "grid"), text(left - 6, y(value), value, "end")]),
    text(0, 10, yTitle, "start"),
    line(left, y(chance ?? 0), right, y(chance ?? 1), "reference"),
  ];

  const endOf = (row) => pointsOf(row).at(-1);
  rows.sort((a, b) => endOf(b)[1] - endOf(a)[1]);
  const heights = spread(rows.map((row) => y(endOf(row)[1])), top, bottom);
  const series = rows.map((row, i) => {
    const path = pointsOf(row).map(([px, py]) => [x(px), y(py)]);
    const [endX, endY] = path.at(-1);
    return svg(
      "g",
      { class: "series" },
      svg("polyline", { points: [endX, endY, right, endY, right + gutter, heights[i]], class: "leader" }),
      svg("polyline", { points: path, stroke: DATA.models[row.model].colour, class: "curve" }),
      bars && row.low !== null ? line(endX, y(row.low), endX, y(row.high), "bar") : null,
      pointsOf(row).map(([, , hint], j) => marker(row.model, ...path[j], `${labelOf(row)}: ${hint}`)),
      marker(row.model, right + gutter, heights[i]),
      modelLabel(row, right + gutter + 9, heights[i], room, "start"),
    );
  });
  return svg("svg", { width, height: bottom + 44, role: "img", "aria-label": `${yTitle} against ${xTitle}` }, frame, series);
}

function costChart(view, rows, width) {
  const pointsOf = (row) => (row.ms ? [[row.ms, row.rde, `RDE ${fixed(row.rde)}, ${row.ms} ms`]] : []);
  const titles = { xTitle: "Time per fit (ms)", yTitle: "Mean RDE", nothing: "No times were stored." };
  return seriesChart(rows, width, { pointsOf, chance: view.chance, isLog: true, bars: true, ...titles });
}

function curveChart(name, unit, rows, width, options) {
  const pointsOf = (row) => row[name].map(([x, y, count]) => [x, y, `${fixed(y)} at ${x}, from ${counted(count, unit)}`]);
  return seriesChart(rows, width, { pointsOf, yTitle: "Mean RDE", nothing: "Too few generations.", ...options });
}
