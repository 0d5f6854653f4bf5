import type { ByteString } from '../../engine/core/bytes.ts';
import { compileWildcard, hasWildcard } from '../../engine/filter/wildcard.ts';
import type { Command } from '../../engine/options/parse.ts';
import { OPTIONS } from '../../engine/options/table.ts';

/** Nothing works without these, or they have parameters of their own, so only their exact names refuse them. */
const NOT_WILD =
  'server sender rsh out-format dry-run secluded-args from0 iconv no-iconv checksum-seed copy-devices write-devices'.split(
    ' ',
  );
const BY_DEFAULT = ['copy-devices', 'write-devices'];
/** Each would let a client act outside its module. */
const ALWAYS = [
  'log-file',
  'log-file-format',
  'insecure-links',
  'copy-as',
  'remote-option',
  'db',
  'db-lax',
  'fs',
  'source-fs',
  'dest-fs',
];
const DEVICES = ['D', 'devices', 'specials'];
const ARCHIVE = [...'rdlptgo', ...DEVICES];

/** Each option's names, and those of its `--no-` form as another. The first stands for the rest. */
const SPELLINGS = OPTIONS.flatMap(({ names, unset }) => (unset ? [names, names.map((name) => `no-${name}`)] : [names]));

function matching(pattern: ByteString): string[] {
  const isWild = hasWildcard(pattern);
  const wanted = pattern === 'a' || pattern === 'archive' ? ['a', ...ARCHIVE] : pattern === 'D' ? DEVICES : [pattern];
  const matches = isWild ? compileWildcard(pattern) : (name: string) => wanted.includes(name);
  // A wildcard spares the `--no-` forms unless it asks for them: a client sends some of its own accord.
  const isSpared = (name: string) =>
    isWild && (NOT_WILD.includes(name) || (name.startsWith('no-') && !pattern.startsWith('no-')));
  return SPELLINGS.filter((names) => names.some(matches))
    .map(([name = '']) => name)
    .filter((name) => !isSpared(name));
}

const IMPLIED_BY_ARCHIVE = ARCHIVE.flatMap(matching);

export function unknownRefusals(list: readonly ByteString[]): ByteString[] {
  return list.filter((word) => matching(word.replace(/^!/, '')).length === 0);
}

/** The first option of a request that `refuse options` rules out, be it given or implied. */
export function refusedOption(
  { given, options }: Command,
  list: readonly ByteString[],
  hasCharset: boolean,
): string | undefined {
  const refused = new Set([...BY_DEFAULT, ...(hasCharset ? [] : ['iconv'])]);
  for (const word of list) {
    for (const name of matching(word.replace(/^!/, ''))) refused[word.startsWith('!') ? 'delete' : 'add'](name);
  }
  for (const name of [...ALWAYS, ...(hasCharset ? [] : ['iconv'])]) refused.add(name);
  const implied: [isUsed: unknown, names: string[]][] = [
    [given.some(({ option }) => option.names[0] === 'archive'), IMPLIED_BY_ARCHIVE],
    [
      options.delete || options.missingArgs === 'delete' || (options.asGiven.sender && options.removeSourceFiles),
      ['delete'],
    ],
    [options.compress, ['compress']],
    [options.inplace, ['inplace']],
    [options.inplace || (options.partial && options.partialDir === undefined), ['partial']],
    [options.backup, ['backup']],
    [options.devices, ['devices']],
    [options.specials, ['specials']],
    [options.acls, ['acls']],
    [options.xattrs, ['xattrs']],
    [true, [options.charset === undefined ? 'no-iconv' : 'iconv']],
  ];
  const used = given.map(({ option, negated }) => (negated ? 'no-' : '') + option.names[0]);
  return [...used, ...implied.flatMap(([isUsed, names]) => (isUsed ? names : []))].find((name) => refused.has(name));
}
