import { call, Refusal, token } from "./api.js";
import { fill, h } from "./dom.js";
import { code, failure, notice } from "./parts.js";

/**
 * @param {(session: Session) => void} enter
 * @param {Child} [why] the reason for being asked again
 */
export function signIn(enter, why) {
  const input = h("input", { id: "token", type: "password", required: true, autocomplete: "off" });
  const trouble = h("div", {}, why);

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    const secret = input.value.trim();
    try {
      if (!/^[ -~]+$/.test(secret)) throw new Refusal(401, "no header could carry it");
      const session = await call("data/session", { secret });
      token.set(secret);
      enter(session);
    } catch (error) {
      const unknown = error instanceof Refusal && error.status === 401;
      fill(trouble, unknown ? notice("bad", "This sidecar does not know that token.", "Check that you copied all of it.") : failure(error));
      input.select();
    }
  }

  fill(document.body, h("main", { class: "gate" }, h("form", { class: "card", submit },
    h("img", { src: "icon.svg", alt: "", width: 40, height: 40 }),
    h("div", {}, h("h1", {}, "Sign in to RPPM Sidecar"), h("p", { class: "quiet" }, "See who can do what, and why.")),
    h("div", { class: "field" }, h("label", { for: "token" }, "API token"), input),
    trouble,
    h("button", { class: "primary" }, "Sign in"),
    h("p", { class: "quiet small" }, "Use a token of scope ", code("read"), " or above, from the ", code("api"), " section of the configuration. Only this tab keeps it."))));
  document.title = "Sign in · RPPM Sidecar";
  input.focus();
}
