import type { ByteString } from '../core/bytes.ts';
import { joinPath } from '../core/path.ts';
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

interface Compiled {
  readonly rule: Rule;
  readonly position: number;
  readonly matches: (candidate: Candidate) => boolean;
}

const NONE: readonly Compiled[] = [];

type Index = Map<ByteString, Compiled[]>;

const isPlain = (text: ByteString) => text !== '' && !/[*?[\]\\]/.test(text);

/** A run of pattern rules, indexed by some text that each demands, so that most are never tried. */
export class RuleSet {
  private readonly byName: Index = new Map();
  private readonly byExtension: Index = new Map();
  private readonly byStart: Index = new Map();
  private readonly startLengths = new Set<number>();
  private readonly byComponent: Index = new Map();
  private readonly others: Compiled[] = [];

  /** `anchor` is the absolute directory of the per-directory file that the rules are from. */
  constructor(rules: readonly Rule[], anchor?: ByteString) {
    for (const [position, rule] of rules.entries()) {
      this.bucketFor(rule, anchor).push({ rule, position, matches: compileRule(rule, anchor) });
    }
  }

  /** The first rule that matches. */
  match(candidate: Candidate): Rule | undefined {
    const { name, path } = candidate;
    let found = firstMatch(this.byName.get(name), candidate, undefined);
    if (this.byExtension.size > 0) found = firstMatch(this.byExtension.get(extensionOf(name)), candidate, found);
    for (const length of this.startLengths)
      found = firstMatch(this.byStart.get(name.slice(0, length)), candidate, found);
    for (const part of this.byComponent.size > 0 ? path.split('/') : [])
      found = firstMatch(this.byComponent.get(part), candidate, found);
    return firstMatch(this.others, candidate, found)?.rule;
  }

  private bucketFor({ pattern, negated, absolute }: Rule, anchor: ByteString | undefined): Compiled[] {
    const parts = withoutFinalSlash(pattern).split('/');
    const name = parts.at(-1) ?? '';
    const bucket = (index: Index, key: ByteString) => index.get(key) ?? index.set(key, []).get(key) ?? [];
    if (negated) return this.others;
    if (isPlain(name)) return bucket(this.byName, name);
    if (isPlain(extensionOf(name))) return bucket(this.byExtension, extensionOf(name));
    // A class or an escape could hide a slash.
    if (/[[\\]/.test(pattern)) return this.others;
    const start = name.includes('**') ? '' : name.slice(0, name.search(/[*?]|$/));
    if (start !== '') {
      this.startLengths.add(start.length);
      return bucket(this.byStart, start);
    }
    // The other kinds may match directories above the transfer's top, which a candidate's path lacks.
    const component = absolute || anchor !== undefined ? undefined : parts.findLast(isPlain);
    return component === undefined ? this.others : bucket(this.byComponent, component);
  }
}

/** A name without a dot is its own extension. */
function extensionOf(name: ByteString): ByteString {
  return name.slice(Math.max(0, name.lastIndexOf('.')));
}

function withoutFinalSlash(pattern: ByteString): ByteString {
  return pattern.length > 1 && pattern.endsWith('/') ? pattern.slice(0, -1) : pattern;
}

function firstMatch(bucket: readonly Compiled[] | undefined, candidate: Candidate, best: Compiled | undefined) {
  for (const compiled of bucket ?? NONE) {
    if (best && compiled.position > best.position) break;
    if (!(candidate.skipsPerishable && compiled.rule.perishable) && compiled.matches(candidate)) return compiled;
  }
  return best;
}

function compileRule(rule: Rule, anchor: ByteString | undefined): Compiled['matches'] {
  const body = withoutFinalSlash(rule.pattern);
  const onlyDirectories = body !== rule.pattern;
  const matches = compileBody(body, rule.absolute, anchor);
  return (candidate) => ((candidate.isDirectory || !onlyDirectories) && matches(candidate)) !== rule.negated;
}

function compileBody(body: ByteString, absolute: boolean, anchor: ByteString | undefined): Compiled['matches'] {
  const isWild = hasWildcard(body);
  if (!body.includes('/') && !body.includes('**')) {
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
