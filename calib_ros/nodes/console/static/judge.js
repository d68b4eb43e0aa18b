// Judge: the verdict, the miss and its causes, the findings with their fixes, and what would change.

import { amountBars, residualColumns } from "./charts.js";
import { withoutCollector } from "./collect.js";
import { h } from "./dom.js";
import { command, local, setLocal, state } from "./link.js";
import {
  button, card, commandButton, confirmFirst, degrees, emptyScreen, field, figure, goTo, mm, optionField, sentence, textInput,
} from "./widgets.js";

const collectMore = (kind) => button("Collect more", () => goTo("collect"), { kind });

function fixButtons(titles, key, isCurrent) {
  return titles.map((title) => commandButton(title, "fix", { key, title }, { disabled: !isCurrent }));
}

function verdict({ is_usable: isUsable, verdict: text, miss_m: miss, held_out_m: heldOut }, isCurrent) {
  const [amount, meaning] = miss ? [miss, "expected miss"] : [heldOut, "error on a new sample"];
  return h("div.verdict", { class: !isCurrent ? "dim" : isUsable ? "good" : "bad", role: "status" },
    h("div",
      h("strong", { id: "verdict" }, !isCurrent ? "Solving…" : isUsable ? "Usable" : "Not usable"),
      h("p", sentence(text.replace(/^(Not usable|Usable)[.:] ?/, "")))),
    isUsable && amount != null && h("div.count", h("b", mm(amount)), meaning));
}

function findingsCard({ key, findings = [], fixes }, isCurrent) {
  const rows = [...findings].sort((a, b) => b.is_blocking - a.is_blocking);
  return card("Findings",
    fixes.length > 0 && h("div.finding.applied",
      h("p", `Solved with ${fixes.join(" and ")}. Mend the source too: whatever else reads it has the same mistake.`),
      h("div.row", commandButton("Take the fixes back", "unfix"))),
    rows.map((finding) => h("div.finding", { class: finding.is_blocking && "bad" },
      h("p", h("b", finding.code), " ", finding.text),
      h("div.row",
        fixButtons(finding.fixes, key, isCurrent),
        finding.needs_samples && collectMore()))),
    !findings.length && h("small", "Nothing was noticed."));
}

function budgetCards({ key, budget = [], remedies = [] }, isCurrent) {
  return [
    budget.length > 0 && card("Where the miss comes from",
      amountBars(budget.map(({ cause, miss_m: miss, detail }) => [sentence(cause), miss, detail]))),
    remedies.length > 0 && card("What would help most", h("ol.remedies", remedies.map(
      ({ text, miss_after_m: after, range_m: range, fixes }) => h("li",
        h("span", sentence(text)),
        h("div.after", h("b", after != null && `→ ${mm(after)}`), range && h("small", `${figure(1000 * range[0])} to ${mm(range[1])}`)),
        h("div.row", fixButtons(fixes, key, isCurrent)))))),
  ];
}

function changeCard({ changes, is_usable: isUsable }) {
  if (!isUsable || state.run.is_applied) return null;
  return card("Change from the result in force",
    !changes && h("small", "None is in force yet."),
    changes?.length === 0 && h("small", "The one in force is of other frames."),
    h("ul.checks", (changes ?? []).map(({ frames, distance, angle, explained }) => h("li", { class: explained ? "good" : "warn" },
      h("i.mark", { "aria-hidden": "true" }, explained ? "✓" : "!"),
      h("span", h("b", `${mm(distance)} and ${degrees(angle)}`), ` for ${frames}: `,
        explained ? "within the error bars." : "beyond the error bars. Has something moved?")))));
}

function residualsCard({ residuals = [], is_usable: isUsable }) {
  if (!residuals.some(({ m }) => m) || (!isUsable && residuals.length < 3)) return null;
  const row = residuals.findIndex(({ id }) => id === local.picked);
  const { id, m, is_set_aside: isSetAside } = residuals[row] ?? {};
  return card("Each sample's error",
    residualColumns(residuals, local.picked, (picked) => setLocal({ picked })),
    h("div.row", row < 0
      ? h("small", `The largest is ${mm(Math.max(...residuals.map((item) => item.m ?? 0)))}. Pick a sample to drop it.`)
      : [
        h("span", `Sample ${row}: ${m == null ? "not used" : mm(m)}${isSetAside ? ", set aside" : ""}`),
        commandButton("Drop it", "drop", { sample: id }),
      ]));
}

function numbersCard({ frames = [], estimates = [], is_usable: isUsable }) {
  if (!isUsable) return null;
  const table = (rows) => h("div.scroll", h("table", rows.map(
    ([title, cells]) => h("tr", h("th", title), [cells].flat().map((text) => h("td", text))))));
  return card("The numbers",
    frames.map(({ role, parent, child, rows }) => [h("h3", role !== child && `${role.toUpperCase()}: `, `'${child}' in '${parent}'`), table(rows)]),
    estimates.length > 0 && [h("h3", "Also fitted"), table(estimates)]);
}

function publish({ key }) {
  const name = local.resultName ?? "";
  const proceed = async () => await command("publish", { key, name }) && goTo("apply");
  confirmFirst("This stores the result and puts it on /tf_static at once, for every node in the cell.", "Publish now", proceed);
}

function bar(result, isCurrent) {
  const { is_applied: isApplied, is_moving: isMoving } = state.run;
  const canPublish = isCurrent && result.is_usable && !isMoving && !local.busy.has("publish");
  const name = textInput(local.resultName ?? "", (resultName) => setLocal({ resultName }), { placeholder: state.cell.collector.kind });
  return [
    collectMore(),
    result.findings && h("a.button", { href: "report/0", target: "_blank", rel: "noopener" }, "Full report"),
    h("p.note", isApplied && "These samples are published."),
    field("Store as", name),
    button(local.busy.has("publish") ? "Publishing…" : "Publish", () => publish(result), { kind: "primary wide", disabled: !canPublish }),
  ];
}

export function judgeScreen() {
  const { cell, run, result } = state;
  if (!cell.collector) return withoutCollector();
  if (!run.count) return emptyScreen("There are no samples yet", "Collect some, and they are solved at once.", collectMore("primary"));
  if (run.is_auto) {
    return emptyScreen("Samples are still being taken", `There are ${run.count} so far.`,
      commandButton("Finish and solve", "auto", { on: false }, { kind: "primary" }));
  }
  if (!result) return emptyScreen("Solving…", run.state.level === "ready" ? "" : sentence(run.state.text));
  const isCurrent = result.key === run.key;
  const body = h("div.judge",
    verdict(result, isCurrent),
    h("div.pair", { class: !isCurrent && "dim" },
      h("div.stack", findingsCard(result, isCurrent), budgetCards(result, isCurrent),
        result.options.length > 0 && card("Solve differently", h("div.fields", result.options.map((option) => optionField(option, "adjust"))))),
      h("div.stack", changeCard(result), residualsCard(result), numbersCard(result))));
  return { body, bar: bar(result, isCurrent) };
}
