// The fan chart's values as a CSV file. Its cells hold only numbers, times and our own words.

import { html, inUtc } from "./elements.js";

const OF_ROWS = ["mean", "q05", "q10", "q30", "q70", "q90", "q95", "possible", "limit_mw", "basis"];

export function download({ overview, subject, detail, overlay, wind }) {
  const { forecast, rows, measured, earlier } = detail;
  const readings = (values) =>
    measured.times.map((time, at) => [time, measured.values[at] == null ? null : values[at]]);
  const columns = Object.entries({
    measured: readings(measured.values),
    share_reporting: readings(measured.share),
    earlier_mean: earlier?.points,
    ...Object.fromEntries(OF_ROWS.map((key) => [key, rows.map((row) => [row.time, row[key]])])),
    period_seconds: rows.map((row) => [row.time, row.span]),
    overlay_mean: overlay?.points,
    forecast_wind_ms: wind?.points,
  }).map(([title, points]) => [title, new Map(points)]);
  const times = [...new Set(columns.flatMap(([, values]) => [...values.keys()]))];
  const lines = [
    ["time", ...columns.map(([title]) => title)],
    ...times
      .sort((a, b) => a - b)
      .map((time) => [inUtc(time), ...columns.map(([, values]) => values.get(time) ?? "")]),
  ];
  const file = new Blob(lines.map((cells) => `${cells.join(",")}\n`));
  const issued = forecast ? inUtc(forecast.issue_time).replace(/:00(?=Z)|[-:]/g, "") : "measured";
  const words = [overview.product, subject.name, issued];
  if (overview.quantity !== "power") words.splice(2, 0, overview.quantity);
  const name = words.join("_").replace(/[^\p{L}\d_-]+/gu, "-");
  const link = html("a", { href: URL.createObjectURL(file), download: `${name}.csv` });
  link.click();
  URL.revokeObjectURL(link.href);
}
