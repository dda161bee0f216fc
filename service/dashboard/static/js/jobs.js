// The state of long work.

import { h } from "./dom.js";
import { capital, count, plural } from "./format.js";
import { badge, meter } from "./parts.js";

export const isUnfinished = (job) => ["queued", "running"].includes(job.status);

/** Finishing is no verdict on a model, so it is not green. */
export const statusBadge = ({ status }) =>
  badge(status === "failed" ? "red" : "neutral", status === "succeeded" ? "Finished" : capital(status));

function timeLeft(seconds) {
  if (seconds == null) return "";
  return `, about ${seconds < 90 ? plural(Math.ceil(seconds), "second") : plural(Math.round(seconds / 60), "minute")} left`;
}

export const progress = ({ done, total, seconds_left: left }) =>
  h("div", { role: "progressbar", "aria-label": "Forecasts made", "aria-valuenow": done, "aria-valuemax": total },
    meter(done / (total || 1)),
    h("small", `${count(done)} of ${count(total)} forecasts${timeLeft(left)}`));
