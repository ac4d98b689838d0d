// Asks the server for what the address names, draws it, and asks again after a while.

import { showAccuracy } from "./accuracy.js";
import { showArrivals } from "./arrivals.js";
import { timeOfDay } from "./charts.js";
import { showComparison } from "./comparison.js";
import { showControls, showViewNotes, timeToAsk, zoneOf } from "./controls.js";
import { download } from "./download.js";
import { byId, inAddress, inUtc } from "./elements.js";
import { showExplanation } from "./explanation.js";
import { showFarms, showTotals } from "./fleet.js";
import { showMap } from "./map.js";
import { showOutlook } from "./outlook.js";
import { showRevisions, targetOf } from "./revisions.js";
import { startSearch } from "./search.js";
import { showStatus } from "./status.js";

const REFRESH_MS = 20_000;
const REFRESH_WHILE_BUSY_MS = 4_000;
const PATIENCE_MS = 60_000;

const page = { overview: null, subject: null, detail: null };
// By part of the page, the question that its present answer belongs to.
const answered = new Map();
// The name and the forecast that the explanation on view belongs to.
let explained;
let turn = 0;
let timer;

/** A refusal is an answer, {error}; anything else that goes wrong is thrown. */
async function ask(path, parameters) {
  const url = new URL(path, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.ok || [404, 422].includes(response.status)) return response.json();
  const problem = await response.json().catch(() => ({}));
  throw new Error(problem.error ?? `The server answered with status ${response.status}.`);
}

/** The name in the address, whether or not the fleet has it; without one, the highest level. */
function subjectOf({ farms, totals }) {
  const all = [...totals, ...farms.map((farm) => ({ ...farm, level: "farm" }))];
  const [level, name] = [inAddress("level"), inAddress("name")];
  if (!name) return all.find((one) => one.mean != null) ?? all[0];
  const found = all.find((one) => one.name === name && one.level === (level ?? one.level));
  return found ?? { level: level ?? "farm", name };
}

/** The chosen horizon, if the forecast has it. Otherwise the server chooses. */
function explainedHorizon(detail) {
  const horizon = inAddress("horizon");
  const ahead = detail.rows.map((row) => row.time - detail.forecast.issue_time);
  // Such a product's rows lie between the horizons that were fitted, and those are explained.
  const between = detail.earlier?.horizon === null || detail.rows[0]?.span;
  return horizon && (between || ahead.includes(+horizon)) && `${horizon}s`;
}

/** By part of the page, what to ask for it: [path, parameters, whether its answer may change]. */
function questions({ overview, subject, detail, over, rival, target, past }) {
  const arrivals = ["page/arrivals", {}, true];
  if (!detail?.forecast) return { arrivals };
  const [{ quantity, product }, { level, name }] = [overview, subject];
  const issued = detail.forecast.issue_time;
  const view = { quantity, product, level, name, as_of: inUtc(issued) };
  const ramp = { product, size: inAddress("ramp-size"), within: inAddress("ramp-within") };
  const why = { quantity, product, farm: name, horizon: explainedHorizon(detail) };
  const until = past && inUtc(issued + 1);
  return {
    arrivals,
    ramps: quantity === "power" && ["page/ramps", { ...ramp, as_of: timeToAsk("at") }, true],
    revisions: ["page/revisions", { ...view, as_of: null, target: inUtc(target) }, true],
    overlay: over && ["page/rival", { ...view, rival: over }, true],
    wind: quantity === "power" && ["page/wind", view],
    persistence: detail.accuracy && ["page/persistence", view],
    explanation: level === "farm" && ["api/v1/explanation", { ...why, as_of: view.as_of }],
    comparison: rival && ["api/v1/comparison", { ...view, as_of: null, rival, to: until }],
  };
}

async function load(isCurrent) {
  const wanted = { product: inAddress("product"), quantity: inAddress("quantity") };
  const as_of = timeToAsk("at");
  let overview = await ask("page/overview", { ...wanted, as_of });
  const refusal = overview.error;
  if (refusal) overview = await ask("page/overview", {});
  const { quantity, product, rivals } = overview;
  const subject = subjectOf(overview);
  const { level, name } = subject ?? {};
  const view = { quantity, product, level, name, as_of, from: timeToAsk("from") };
  const detail = refusal ? { error: refusal } : subject && (await ask("page/detail", view));
  if (!isCurrent()) return;

  const rival = rivals.includes(inAddress("rival")) ? inAddress("rival") : rivals[0];
  const [zone, over, past] = [zoneOf(overview), inAddress("over"), Boolean(as_of)];
  const target = detail?.forecast && targetOf(detail);
  Object.assign(page, { overview, subject, detail, zone, rival, over, past, target });

  // These take longer, so the forecast is not kept waiting for them, nor spoilt if they fail.
  const asked = new Map(Object.entries(questions(page)).filter(([, question]) => question));
  const keyOf = (part) =>
    JSON.stringify([asked.get(part), !asked.get(part)?.[2] && detail?.forecast?.id]);
  const toExplain = JSON.stringify([name, detail?.forecast?.id]);
  for (const [part, key] of answered) {
    if (key === keyOf(part)) continue;
    answered.delete(part);
    // The choice of horizon keeps its place, and so the keyboard's focus, while it is worked out.
    const stays = part === "explanation" && asked.has(part);
    if (!stays) page[part] = null;
  }
  if (explained !== toExplain) page.explanation = null;
  explained = toExplain;
  draw();
  const add = async ([part, [path, parameters, changes]]) => {
    if (answered.has(part) && !changes && page[part] && !page[part].error) return;
    const answer = await ask(path, parameters).catch((error) => ({ error: error.message }));
    if (!isCurrent()) return;
    const same = JSON.stringify(answer) === JSON.stringify(page[part]);
    page[part] = answer;
    answered.set(part, keyOf(part));
    if (!same) draw();
  };
  await Promise.all([...asked].map(add));
}

async function refresh() {
  const mine = ++turn;
  const isCurrent = () => mine === turn;
  clearTimeout(timer);
  try {
    await load(isCurrent);
  } catch (error) {
    if (isCurrent()) showOffline(error);
  }
  if (!isCurrent()) return;
  const busy =
    !(page.overview?.forecast || page.past) ||
    page.overview.runs.some((run) => run.state === "running");
  timer = setTimeout(refresh, busy ? REFRESH_WHILE_BUSY_MS : REFRESH_MS);
}

function showOffline(error) {
  const cause = error.name === "Error" ? error.message : "The server does not answer.";
  const since = page.overview && `${timeOfDay(page.zone, page.overview.now)} (${page.zone})`;
  byId("offline").textContent = `Not updating. ${cause}${since ? ` This is as of ${since}.` : ""}`;
  byId("offline").hidden = false;
  byId("verdict").hidden = true;
  document.body.classList.add("offline");
}

function draw() {
  byId("offline").hidden = true;
  byId("verdict").hidden = false;
  document.body.classList.remove("offline");
  for (const show of [showControls, showViewNotes, showStatus, showArrivals]) show(page);
  byId("board").hidden = !page.detail?.measured;
  if (byId("board").hidden) return;
  for (const show of [showOutlook, showRevisions, showExplanation, showAccuracy]) show(page);
  for (const show of [showComparison, showTotals, showFarms, showMap]) show(page);
}

function showListed() {
  if (byId("board").hidden) return;
  showFarms(page);
  showMap(page);
}

startSearch(page, showListed);
byId("only-marked").onchange = showListed;
byId("centre").onchange = () => showExplanation(page);
byId("download").onclick = () => download(page);
addEventListener("hashchange", () => {
  const moved = inAddress("name") && inAddress("name") !== page.subject?.name;
  if (moved && byId("outlook").getBoundingClientRect().top < 0) scrollTo(0, 0);
  refresh();
});
addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
