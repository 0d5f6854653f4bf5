import type { ByteString } from '../core/bytes.ts';
import { once } from '../core/once.ts';
import { joinPath } from '../core/path.ts';
import type { Rule } from './rule.ts';
import { TextIndex } from './text-index.ts';
import { compileWildcard, hasWildcard, literalsOf } from './wildcard.ts';

/** A file as the rules see it. */
export interface Candidate {
  /** From the top of the transfer, which is at `basePath`. */
  readonly path: ByteString;
  readonly basePath: ByteString;
  readonly name: ByteString;
  readonly isDirectory: boolean;
  readonly skipsPerishable: boolean;
}

type Matcher = (candidate: Candidate) => boolean;

/** A run of pattern rules, indexed by the text that each demands, so that most are never compiled or tried. */
export class RuleSet {
  private readonly index = once(
    () => new TextIndex(this.rules.length, (position) => demandsOf(this.rules[position] as Rule)),
  );
  private readonly matchers = new Map<number, Matcher>();
  /** How much of a candidate some rule looks at. */
  private readonly sees: 'name' | 'path' | 'base';

  /** `anchor` is the absolute directory of the per-directory file that the rules are from. */
  constructor(
    private readonly rules: readonly Rule[],
    private readonly anchor?: ByteString,
  ) {
    const wide = rules.filter(({ pattern }) => !isOfName(withoutFinalSlash(pattern)));
    this.sees = wide.length === 0 ? 'name' : anchor || wide.some(({ absolute }) => absolute) ? 'base' : 'path';
  }

  /** The first rule that matches. */
  match(candidate: Candidate): Rule | undefined {
    const { name, path, basePath } = candidate;
    const seen = this.sees === 'base' ? joinPath(basePath, path) : `/${path}`;
    const text = this.sees === 'name' ? name : `${seen}/`;
    const found = this.index().find(text, (position) => this.matches(position, candidate));
    return found === undefined ? undefined : this.rules[found];
  }

  private matches(position: number, candidate: Candidate): boolean {
    const rule = this.rules[position] as Rule;
    if (candidate.skipsPerishable && rule.perishable) return false;
    if (!this.matchers.has(position)) this.matchers.set(position, compileRule(rule, this.anchor));
    return (this.matchers.get(position) as Matcher)(candidate);
  }
}

const demandsOf = ({ pattern, negated }: Rule) => (negated ? [] : literalsOf(withoutFinalSlash(pattern)));
const isOfName = (body: ByteString) => !body.includes('/') && !body.includes('**');

function withoutFinalSlash(pattern: ByteString): ByteString {
  return pattern.length > 1 && pattern.endsWith('/') ? pattern.slice(0, -1) : pattern;
}

function compileRule(rule: Rule, anchor: ByteString | undefined): Matcher {
  const body = withoutFinalSlash(rule.pattern);
  const onlyDirectories = body !== rule.pattern;
  const matches = compileBody(body, rule.absolute, anchor);
  return (candidate) => ((candidate.isDirectory || !onlyDirectories) && matches(candidate)) !== rule.negated;
}

function compileBody(body: ByteString, absolute: boolean, anchor: ByteString | undefined): Matcher {
  const isWild = hasWildcard(body);
  if (isOfName(body)) {
    const matchesName = isWild ? compileWildcard(body) : (name: ByteString) => name === body;
    return ({ name }) => matchesName(name);
  }
  // From here on, both the pattern and the path start with a slash.
  const isAnchored = body.startsWith('/');
  const whole = isAnchored || body.startsWith('**') ? body : `**/${body}`;
  const literal = (path: ByteString) => (isAnchored ? path === body : path.endsWith(`/${body}`));
  const matchesPath = isWild ? compileWildcard(whole) : literal;
  const takesDirectoryToo = body.endsWith('***');
  const above = isAnchored && !absolute && anchor !== undefined ? anchor.replace(/\/$/, '') : undefined;
  return ({ path, basePath, isDirectory }) => {
    const full = absolute || above !== undefined ? joinPath(basePath, path) : `/${path}`;
    if (above !== undefined && !full.startsWith(above)) return false;
    const text = full.slice(above?.length ?? 0);
    return matchesPath(takesDirectoryToo && isDirectory ? `${text}/` : text);
  };
}
