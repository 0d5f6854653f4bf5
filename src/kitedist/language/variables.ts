import { type Marked, unmark } from './lexer.ts';
import { DistfileError, type Position } from './model.ts';

const MAX_NAMES = 100_000;
const MAX_NAME_BYTES = 4095;
const MAX_DEPTH = 64;
/** Of all expansions in one Distfile, which bounds its time as well as its memory. */
const MAX_WORK = 64 * 1024 * 1024;
const REFERENCE = /\$(?:\{([^}]*)(\})?|(.?))/s;

export interface DistWord {
  readonly text: Marked;
  readonly at: Position;
}

/** A Distfile's variables. A value is expanded when it is used. */
export class Variables {
  private readonly values = new Map<string, readonly DistWord[]>();
  private readonly fixed = new Set<string>();
  private work = 0;

  /** One that is `fixed`, by -d, is not changed by the file. */
  define({ text, at }: DistWord, value: readonly DistWord[], fixed = false): void {
    const name = unmark(text);
    if (this.fixed.has(name) && !fixed) return;
    if (this.values.has(name)) throw new DistfileError(at, `${name} is defined twice`);
    this.values.set(name, value);
    if (fixed) this.fixed.add(name);
  }

  /** Lists within a word multiply, the left varying slowest. */
  expand(words: readonly DistWord[], within: readonly string[] = []): DistWord[] {
    const expanded: DistWord[] = [];
    for (const { text, at } of words) {
      let heads = [''];
      let rest = text;
      for (let found = REFERENCE.exec(rest); found; found = REFERENCE.exec(rest)) {
        const before = rest.slice(0, found.index);
        const value = this.lookUp(found, at, within);
        this.charge(heads.length * (value.length || 1), at);
        heads = heads.flatMap((head) =>
          (value.length > 0 ? value : ['']).map((each) => this.checked(head + before + each, at)),
        );
        rest = rest.slice(found.index + found[0].length);
      }
      for (const head of heads) if (head + rest !== '') expanded.push({ text: this.checked(head + rest, at), at });
      this.charge(expanded.length, at);
    }
    return expanded;
  }

  /** Also for the braces and wildcards that come after. */
  checked(name: Marked, at: Position): Marked {
    this.work += name.length + 16;
    if (name.length > MAX_NAME_BYTES)
      throw new DistfileError(at, `a name expands to more than ${MAX_NAME_BYTES} bytes`);
    if (this.work > MAX_WORK) throw new DistfileError(at, 'the expansion runs away');
    return name;
  }

  charge(count: number, at: Position): void {
    this.checked('', at);
    if (count > MAX_NAMES) throw new DistfileError(at, `a list expands to more than ${MAX_NAMES} names`);
  }

  private lookUp([, braced, closing, letter]: RegExpExecArray, at: Position, within: readonly string[]): Marked[] {
    const name = unmark(braced ?? letter ?? '');
    if (name === '') throw new DistfileError(at, 'expected a letter or {NAME} after "$"');
    if (braced !== undefined && !closing) throw new DistfileError(at, `expected "}" after "\${${name}"`);
    if (within.includes(name)) throw new DistfileError(at, `${name} refers to itself`);
    if (within.length >= MAX_DEPTH) throw new DistfileError(at, `variables nest more than ${MAX_DEPTH} deep`);
    const value = this.values.get(name);
    const advice = letter ? `a longer name needs braces, as in \${NAME}` : `write "${name} = VALUE" above, or give -d`;
    if (!value) throw new DistfileError(at, `${name} is not defined; ${advice}`);
    return this.expand(value, [...within, name]).map(({ text }) => text);
  }
}
