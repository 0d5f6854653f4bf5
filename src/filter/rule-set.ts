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

/** A run of pattern rules, indexed by the name or extension that each demands so that most are never tried. */
export class RuleSet {
  private readonly byName = new Map<ByteString, Compiled[]>();
  private readonly byExtension = new Map<ByteString, Compiled[]>();
  private readonly others: Compiled[] = [];

  /** `anchor` is the absolute directory of the per-directory file that the rules are from. */
  constructor(rules: readonly Rule[], anchor?: ByteString) {
    for (const [position, rule] of rules.entries()) {
      this.bucketFor(rule).push({ rule, position, matches: compileRule(rule, anchor) });
    }
  }

  /** The first rule that matches. */
  match(candidate: Candidate): Rule | undefined {
    const { name } = candidate;
    let found = firstMatch(this.byName.get(name) ?? NONE, candidate, undefined);
    if (this.byExtension.size > 0)
      found = firstMatch(this.byExtension.get(extensionOf(name)) ?? NONE, candidate, found);
    return firstMatch(this.others, candidate, found)?.rule;
  }

  private bucketFor({ pattern, negated }: Rule): Compiled[] {
    const body = withoutFinalSlash(pattern);
    const name = body.slice(body.lastIndexOf('/') + 1);
    const isPlain = (text: ByteString) => text !== '' && !/[*?[\]\\]/.test(text);
    if (negated || !isPlain(extensionOf(name))) return this.others;
    const [index, key] = isPlain(name) ? [this.byName, name] : [this.byExtension, extensionOf(name)];
    const bucket = index.get(key) ?? [];
    index.set(key, bucket);
    return bucket;
  }
}

/** A name without a dot is its own extension. */
function extensionOf(name: ByteString): ByteString {
  return name.slice(Math.max(0, name.lastIndexOf('.')));
}

function withoutFinalSlash(pattern: ByteString): ByteString {
  return pattern.length > 1 && pattern.endsWith('/') ? pattern.slice(0, -1) : pattern;
}

function firstMatch(bucket: readonly Compiled[], candidate: Candidate, best: Compiled | undefined) {
  for (const compiled of bucket) {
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
