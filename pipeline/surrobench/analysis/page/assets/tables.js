// The tables that follow the filters.

function cell(content, attributes = {}) {
  return html("td", attributes, content);
}

function sortableTable(headings, body, footer) {
  const heads = headings.map((text) =>
    html("th", { scope: "col", class: text === "Model" ? "text" : "" }, text && html("button", { type: "button" }, text)),
  );
  return html(
    "table",
    { class: "sortable" },
    html("thead", {}, html("tr", {}, heads)),
    html("tbody", {}, body.map((cells) => html("tr", {}, cells))),
    html("tfoot", {}, html("tr", {}, footer)),
  );
}

function leaderboard(view, rows) {
  const ends = rows.flatMap((row) => [row.low ?? row.rde, row.high ?? row.rde]);
  const x = scale(padded([...ends, view.chance]), [0, 220]);
  const strip = (...marks) =>
    svg("svg", { width: 220, height: 26, "aria-hidden": true }, line(x(view.chance), 0, x(view.chance), 26, "reference"), marks);
  const body = rows.map((row, i) => {
    const gap = i ? gapTo(rows[0], row) : { value: null, low: null };
    const bar = row.low === null ? null : line(x(row.low), 13, x(row.high), 13, "bar");
    return [
      cell(String(1 + rows.filter((other) => other.rank < row.rank).length)),
      cell(namedMarker(row.model), { class: "text" }),
      cell(fixed(row.rde), { class: row.rank === rows[0].rank ? "best" : "" }),
      cell(range(row.low, row.high)),
      cell(strip(bar, marker(row.model, x(row.rde), 13)), { class: "strip" }),
      ...[fixed(gap.value), range(gap.low, gap.high), fixed(row.tau), fixed(row.failedPercent, 1)].map((text) => cell(text)),
      cell(String(row.ms ?? "–")),
    ];
  });
  const footer = [cell(""), cell("Chance level", { class: "text" }), cell(fixed(view.chance)), cell("")];
  footer.push(cell(strip(), { class: "strip" }), ...["", "", fixed(0), "", ""].map((text) => cell(text)));
  const headings = ["#", "Model", "RDE", "95% interval", null, "Gap to best", "Paired interval", "Kendall τ", "Failed %", "ms per fit"];
  return sortableTable(headings, body, footer);
}

function heatCell(rde, chance) {
  if (rde === null) return cell("–");
  const [good, neutral, bad] = DATA.heatColours;
  const share = rde <= chance ? 1 - rde / chance : (rde - chance) / (1 - chance);
  const colour = `color-mix(in srgb, ${rde <= chance ? good : bad} ${100 * share}%, ${neutral})`;
  return cell(fixed(rde), { style: `background: ${colour}; color: ${share > 0.8 ? "#fff" : "#000"}` });
}

function heatMap(problems, rows) {
  const body = rows.map((row) => [
    cell(namedMarker(row.model), { class: "text" }),
    ...problems.map((problem) => heatCell(problem.rde[row.model], problem.chance)),
  ]);
  const footer = [cell("Chance level", { class: "text" }), ...problems.map((problem) => cell(fixed(problem.chance)))];
  return sortableTable(["Model", ...problems.map((problem) => problem.name)], body, footer);
}
