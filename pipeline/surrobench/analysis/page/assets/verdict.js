// The first screen: which of the chosen models is best, by how much, how surely, at what cost.

function gapTo(best, row) {
  const [value, low, high] = row.gaps[best.place];
  return { value, low, high };
}

// A lead is established only if it holds against every other model, not just the runner-up.
function rivalsOf([best, ...others]) {
  return others.filter((row) => !(gapTo(best, row).low > 0));
}

function listed(rows) {
  const names = rows.slice(0, 3).map(labelOf).join(", ");
  return rows.length > 3 ? `${names} and ${rows.length - 3} more` : names;
}

function headline(view, rows) {
  const name = labelOf(rows[0]);
  if (rows.length === 1) return `${name} is the only model, so nothing is compared.`;
  const tied = rows.filter((row) => row.rank === rows[0].rank);
  if (tied.length > 1) return `No model leads: ${listed(tied)} tie.`;
  if (view.runs >= DATA.fewestRuns && !rivalsOf(rows).length) {
    return `${name} ranks best, and its lead is established.`;
  }
  return `${name} has the lowest error, but its lead is not established.`;
}

function card(name, title, figure, ...sentences) {
  const text = sentences.filter(Boolean).join(" ");
  const parts = [html("h3", {}, title), html("b", {}, figure), html("p", {}, text)];
  return html("div", { class: "card", id: `card-${name}` }, parts);
}

function errorCard(view, [best]) {
  return card(
    "error",
    "Mean ranking error (RDE)",
    fixed(best.rde),
    best.low !== null && `95% interval ${range(best.low, best.high)}.`,
    `The right order scores 0, a random one ${fixed(view.chance)}.`,
    (best.high ?? best.rde) >= view.chance && "It is not shown to beat chance.",
  );
}

function leadCard([best, second]) {
  if (!second) return card("lead", "Lead", "–", "There is no other model.");
  const gap = gapTo(best, second);
  return card(
    "lead",
    "Lead",
    fixed(gap.value),
    `Over ${labelOf(second)}, which scores ${fixed(second.rde)}.`,
    gap.low !== null && `Paired 95% interval over runs: ${range(gap.low, gap.high)}.`,
  );
}

function certaintyCard(view, rows) {
  const answer = (...parts) => card("certainty", "How sure", ...parts);
  const picked = rows.length > 1 && "The best model was picked after seeing the data, which flatters it.";
  if (view.runs === 1) return answer("Unknown", "One run gives no interval.", picked);
  if (view.runs < DATA.fewestRuns) {
    const why = `With fewer than ${DATA.fewestRuns} runs the intervals are too narrow to trust.`;
    return answer(`Only ${view.runs} runs`, why, picked);
  }
  if (rows.length === 1) return answer("–", "A lead needs two models.");
  const rivals = rivalsOf(rows);
  if (rivals.length) {
    return answer("Not established", `The paired interval includes 0 against ${listed(rivals)}.`, picked);
  }
  return answer("Established", "The paired interval excludes 0 against every other model shown.", picked);
}

function costCard(view, [best, second]) {
  return card(
    "cost",
    "Time per fit",
    best.ms === null ? "Unknown" : `${best.ms} ms`,
    second?.ms && `${labelOf(second)} takes ${second.ms} ms.`,
    `${labelOf(best)} failed in ${best.failed.toLocaleString("en")} of ${counted(view.scored, "fit")}.`,
  );
}

function showVerdict(view, rows, scope) {
  const [title, basis, cards] = document.querySelectorAll("#verdict > :is(h1, .basis, .cards)");
  if (!rows.length) {
    title.textContent = view ? "No model is chosen." : "No generation was scored here.";
    basis.textContent = `${scope}.`;
    cards.replaceChildren();
    return;
  }
  title.textContent = headline(view, rows);
  basis.textContent =
    `${scope}: ${counted(view.scored, "generation")} of ${counted(view.runs, "run")}` +
    (view.skipped ? `; ${view.skipped.toLocaleString("en")} more skipped for every model.` : ".");
  cards.replaceChildren(errorCard(view, rows), leadCard(rows), certaintyCard(view, rows), costCard(view, rows));
}
