import {
  acceptCompletion,
  autocompletion,
  closeBrackets,
  closeBracketsKeymap,
  closeCompletion,
  moveCompletionSelection,
} from "@codemirror/autocomplete";
import {
  defaultKeymap,
  history,
  historyKeymap,
  insertNewlineAndIndent,
} from "@codemirror/commands";
import { bracketMatching, HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import { EditorView, keymap, placeholder } from "@codemirror/view";
import { tags } from "@lezer/highlight";
import { PromQLExtension } from "@prometheus-io/codemirror-promql";

import { completions } from "../api/catalogue";
import { el } from "../ui/dom";

const HIGHLIGHTS = HighlightStyle.define([
  {
    tag: [
      tags.function(tags.variableName),
      tags.operatorKeyword,
      tags.modifier,
      tags.logicOperator,
    ],
    color: "var(--keyword)",
  },
  { tag: tags.string, color: "var(--string)" },
  { tag: tags.number, color: "var(--number)" },
  { tag: tags.labelName, color: "var(--accent)" },
  { tag: tags.comment, color: "var(--muted)" },
]);

export class Editor {
  readonly element = el("div", { class: "editor" });
  private readonly view: EditorView;

  constructor(onRun: () => void) {
    const run = (view: EditorView): boolean => {
      closeCompletion(view);
      onRun();
      return true;
    };
    this.view = new EditorView({
      parent: this.element,
      extensions: [
        // Linting is left to the server, since only it knows which queries it accepts.
        new PromQLExtension()
          .activateLinter(false)
          .setComplete({ remote: completions })
          .asExtension(),
        // No completion is selected at first, so that Enter runs what was typed.
        autocompletion({ selectOnOpen: false, icons: false }),
        keymap.of([
          { key: "Enter", run, shift: insertNewlineAndIndent },
          {
            key: "Tab",
            run: (view) =>
              acceptCompletion(view) ||
              (moveCompletionSelection(true)(view) && acceptCompletion(view)),
          },
          ...closeBracketsKeymap,
          ...defaultKeymap,
          ...historyKeymap,
        ]),
        history(),
        closeBrackets(),
        bracketMatching(),
        syntaxHighlighting(HIGHLIGHTS),
        placeholder("A PromQL query. Enter runs it."),
        EditorView.lineWrapping,
        EditorView.contentAttributes.of({ "aria-label": "Query" }),
      ],
    });
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  set text(text: string) {
    if (text !== this.text)
      this.view.dispatch({ changes: { from: 0, to: this.view.state.doc.length, insert: text } });
  }

  clearError(): void {
    this.view.dispatch(setDiagnostics(this.view.state, []));
  }

  /** Underlines the position that the error `message` names, and returns that line, marked. */
  markError(query: string, message: string): HTMLElement | undefined {
    const [, row, column] = /(?:^|: )(\d+):(\d+): /.exec(message) ?? [];
    const line = query.split("\n")[Number(row) - 1];
    if (line === undefined) return undefined;
    // The server's column counts code points, but the editor counts UTF-16 units.
    const before = Array.from(line)
      .slice(0, Number(column) - 1)
      .join("");
    const wrong = /^(\w+|.)?/u.exec(line.slice(before.length))?.[0] ?? "";
    if (query === this.text) {
      const from = this.view.state.doc.line(Number(row)).from + before.length;
      const place = { from, to: from + wrong.length };
      this.view.dispatch(
        setDiagnostics(this.view.state, [{ ...place, severity: "error", message }]),
      );
    }
    return el(
      "pre",
      {},
      before,
      el("mark", {}, wrong || " "),
      line.slice(before.length + wrong.length),
    );
  }
}
