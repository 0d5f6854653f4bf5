import type { ByteString } from '../core/bytes.ts';
import { MAX_PATH } from '../core/path.ts';
import { excludeRule, type Modifiers, type Rule, type Syntax } from './rule.ts';

/** What one line of a filter says. */
export type Statement =
  | { readonly does: 'add'; readonly rule: Rule }
  | { readonly does: 'merge'; readonly rule: Rule; readonly syntax: Syntax; readonly excludesSelf: boolean }
  | { readonly does: 'clear' | 'add-cvs-list'; readonly rule: Rule }
  | { readonly does: 'fail'; readonly cause: string };

const LONG_NAMES = new Map(
  Object.entries({
    exclude: '-',
    include: '+',
    merge: '.',
    'dir-merge': ':',
    hide: 'H',
    show: 'S',
    protect: 'P',
    risk: 'R',
    clear: '!',
  }),
);
const HEAD = /^(?:([a-z][a-z-]*)(?:,([^ _]*))?|([-+.:HSPR!]),?([^ _]*))(?:[ _](.*))?$/s;
const ALLOWED = { pattern: '/!Csrpx', sided: '/!px', merge: '/Csrpx-+enw', clear: '' } as const;

const failure = (cause: string): Statement => ({ does: 'fail', cause });

/** Whether a word, in a file split into words, is only a rule's prefix, whose pattern is the next word. */
export function awaitsPattern(word: ByteString): boolean {
  return !word.includes('_') && !/^(!|clear)$|^[^a-z].*C|,.*C/.test(word);
}

export function parseStatement(text: ByteString, syntax: Syntax, handedDown: Modifiers): Statement {
  if (text.length > MAX_PATH) return failure(`filter rule is longer than ${MAX_PATH} bytes`);
  if (syntax.form === 'rules') return parsePrefixed(text, handedDown);
  const hasPrefix = syntax.form === 'old' && /^[-+] /.test(text);
  const include = hasPrefix ? text.startsWith('+') : syntax.include;
  const rule = Object.assign(excludeRule(hasPrefix ? text.slice(2) : text, handedDown), { include });
  if (rule.pattern === '') return failure('unexpected end of filter rule');
  return { does: text === '!' && (syntax.form === 'old' || syntax.cvs) ? 'clear' : 'add', rule };
}

function parsePrefixed(text: ByteString, handedDown: Modifiers): Statement {
  const [, long = '', longModifiers, short, shortModifiers, pattern = ''] = HEAD.exec(text) ?? [];
  const type = short ?? LONG_NAMES.get(long);
  if (!type) return failure('Unknown filter rule');
  const letters = longModifiers ?? shortModifiers ?? '';
  const has = (letter: string) => letters.includes(letter);
  const group = type === '!' ? 'clear' : '.:'.includes(type) ? 'merge' : '-+'.includes(type) ? 'pattern' : 'sided';
  const stray = [...letters].find((letter) => !ALLOWED[group].includes(letter));
  if (group === 'clear' && letters + pattern !== '') return failure("'!' rule has trailing characters");
  if (stray) return failure(`invalid modifier '${stray}' in filter rule`);
  if (letters.replace(/[^-+C]/g, '').length > 1) return failure("only one of '-', '+' and 'C' may be in a filter rule");

  const sender = has('s') || 'HS'.includes(type);
  const receiver = has('r') || 'PR'.includes(type);
  if ((sender || receiver) && (handedDown.sender || handedDown.receiver)) {
    return failure('specified-side merge file contains specified-side filter');
  }
  const rule = excludeRule(pattern || (has('C') ? '.cvsignore' : ''), {
    include: '+SR'.includes(type),
    negated: has('!'),
    sender: sender || handedDown.sender,
    receiver: receiver || handedDown.receiver,
    absolute: has('/') || handedDown.absolute,
    perishable: has('p') || handedDown.perishable,
    xattr: has('x') || handedDown.xattr,
  });
  if (group === 'clear') return { does: 'clear', rule };
  if (rule.pattern === '') return failure('unexpected end of filter rule');
  if (group !== 'merge') return { does: has('C') ? 'add-cvs-list' : 'add', rule };

  const form = /[-+C]/.test(letters) ? 'patterns' : 'rules';
  const syntax: Syntax = { form, include: has('+'), splitsWords: has('w') || has('C'), cvs: has('C') };
  const dirMerge = type === ':' ? { syntax, inherited: !has('n') && !has('C') } : undefined;
  return { does: 'merge', rule: { ...rule, dirMerge }, syntax, excludesSelf: has('e') };
}

/** The rule in its short form, which `parseStatement` reads back. */
export function formatRule(rule: Rule): ByteString {
  const { dirMerge } = rule;
  const syntax = dirMerge?.syntax;
  const letters: [unknown, string][] = [
    [rule.absolute, '/'],
    [rule.negated, '!'],
    [syntax?.cvs, 'C'],
    [dirMerge && !dirMerge.inherited && !syntax?.cvs, 'n'],
    [syntax?.splitsWords && !syntax.cvs, 'w'],
    [syntax?.form === 'patterns' && !syntax.cvs, syntax?.include ? '+' : '-'],
    [rule.xattr, 'x'],
    [rule.sender, 's'],
    [rule.receiver, 'r'],
    [rule.perishable, 'p'],
  ];
  const type = dirMerge ? ':' : rule.include ? '+' : '-';
  return `${type}${letters.map(([isSet, letter]) => (isSet ? letter : '')).join('')} ${rule.pattern}`;
}
