import type { ByteString } from '../core/bytes.ts';
import { once } from '../core/once.ts';
import { joinPath } from '../core/path.ts';
import { PatternTree } from './pattern-tree.ts';
import type { Rule } from './rule.ts';
import { compileWildcard, hasWildcard } from './wildcard.ts';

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

/** A compiled rule takes several times the memory of its text. */
const MOST_COMPILED = 20_000;

/** A run of pattern rules, of which most are never compiled or tried. */
export class RuleSet {
  private readonly ofNames = once(() => this.treeOf(true));
  private readonly ofPaths = once(() => this.treeOf(false));
  private readonly matchers = new Map<number, Matcher>();
  /** Some rule looks above the top of the transfer. */
  private readonly seesBase: boolean;

  /** `anchor` is the absolute directory of the per-directory file that the rules are from. */
  constructor(
    private readonly rules: readonly Rule[],
    private readonly anchor?: ByteString,
  ) {
    this.seesBase = anchor !== undefined || rules.some(({ absolute }) => absolute);
  }

  /** The first rule that matches. */
  match(candidate: Candidate): Rule | undefined {
    const { name, path, basePath } = candidate;
    const matches = (position: number) => this.matches(position, candidate);
    const first = this.ofNames()?.find(name, this.rules.length, matches) ?? this.rules.length;
    const found = this.ofPaths()?.find(`${this.seesBase ? joinPath(basePath, path) : `/${path}`}/`, first, matches);
    return this.rules[found ?? first];
  }

  private treeOf(areNames: boolean): PatternTree | undefined {
    const outlineAt = (position: number) => outlineOf(this.rules[position] as Rule);
    const members = this.rules.map((_, position) => position);
    let count = 0;
    for (const position of members) if (isOfName(outlineAt(position)) === areNames) members[count++] = position;
    members.length = count;
    return count > 0 ? new PatternTree(members, outlineAt) : undefined;
  }

  private matches(position: number, candidate: Candidate): boolean {
    const rule = this.rules[position] as Rule;
    if (candidate.skipsPerishable && rule.perishable) return false;
    const known = this.matchers.get(position);
    if (known) return known(candidate);
    if (this.matchers.size >= MOST_COMPILED) this.matchers.clear();
    const matcher = compileRule(rule, this.anchor);
    this.matchers.set(position, matcher);
    return matcher(candidate);
  }
}

/** A wildcard that matches at least what the rule does. Only in a wildcard is a backslash an escape. */
function outlineOf({ pattern, negated }: Rule): ByteString {
  const body = negated ? '**' : withoutFinalSlash(pattern);
  return body.includes('\\') && !hasWildcard(body) ? body.replaceAll('\\', '\\\\') : body;
}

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
