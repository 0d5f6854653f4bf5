import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';

/** One filter option, as it was given. */
export interface RuleSource {
  readonly kind: 'filter' | 'include' | 'exclude' | 'include-from' | 'exclude-from';
  readonly value: ByteString;
}

/** The modifiers that a merge rule hands down to the rules in its file. */
export interface Modifiers {
  /** Neither side means both, unless --delete-excluded makes it the sender's alone. */
  readonly sender: boolean;
  readonly receiver: boolean;
  readonly absolute: boolean;
  readonly perishable: boolean;
  readonly xattr: boolean;
}

/** How the text of a rule file is read. */
export interface Syntax {
  /** `rules` have prefixes; `patterns` have none; `old` may start with `+ ` or `- `, and `!` clears. */
  readonly form: 'rules' | 'patterns' | 'old';
  /** What a pattern without a prefix does. */
  readonly include: boolean;
  readonly splitsWords: boolean;
  /** Lets `!` clear a list of bare patterns. */
  readonly cvs: boolean;
}

export interface Rule extends Modifiers {
  readonly include: boolean;
  readonly negated: boolean;
  /** As written; for a per-directory merge, the file's name. */
  readonly pattern: ByteString;
  readonly dirMerge?: { readonly syntax: Syntax; readonly inherited: boolean };
  /** Where it is from and, if that is not the pattern, what it says there. A long file's rules share one `place`. */
  readonly place?: ByteString | undefined;
  readonly line?: number | undefined;
  readonly written?: ByteString;
  /** Added by an option, not written by the user. */
  readonly builtIn?: boolean;
}

export const NO_MODIFIERS: Modifiers = {
  sender: false,
  receiver: false,
  absolute: false,
  perishable: false,
  xattr: false,
};

export function excludeRule(pattern: ByteString, changes: Partial<Rule> = {}): Rule {
  // Spelled out, since V8 makes an object that begins with a spread several times as large.
  const rule = {
    sender: false,
    receiver: false,
    absolute: false,
    perishable: false,
    xattr: false,
    include: false,
    negated: false,
    pattern,
    place: undefined,
    line: undefined,
  };
  return Object.assign(rule, changes);
}

export function appliesTo(rule: Rule, side: Side, deleteExcluded: boolean): boolean {
  if (rule.sender || rule.receiver) return rule[side];
  return side === 'sender' || !deleteExcluded || rule.xattr || rule.dirMerge?.syntax.form === 'rules';
}
