import { say, setOptions } from "../dom.js";

/** When its hour closes it goes blank, so that nothing is ever sent for an hour that was not chosen. */
export function keepHours(select, page, first) {
  const chosen = select.length ? select.value : String(first);
  setOptions(select, [["", "Choose an open hour"], ...page.hourOptions]);
  if (select.value !== chosen) select.value = chosen;
  if (select.selectedIndex < 0) select.value = "";
}

/** Send a request, and say in `node` what came of it. */
export async function carryOut(page, node, request, ifDone) {
  say(node, "Sent; waiting for the exchange.");
  const answer = await page.desk.ask(request);
  const isRefused = answer.type === "error";
  const field = answer.field ? `${answer.field}: ` : "";
  say(node, isRefused ? `${answer.code ? "Refused" : "Failed"}: ${field}${answer.message}.` : ifDone, isRefused ? "bad" : "good");
  page.desk.refreshAccount();
  return !isRefused;
}

export function onSubmit(form, send) {
  let isBusy = false;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    await send(form.elements).finally(() => (isBusy = false));
  };
}
