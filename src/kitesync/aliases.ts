// rsync's option aliases, which people keep in /etc/popt and ~/.popt as lines like `rsync alias -Z --no-p --no-g`.

import { statSync } from 'node:fs';
import { processUmask } from '../cli/process.ts';
import type { ByteString } from '../engine/core/bytes.ts';
import { SyncError, UsageError } from '../engine/core/errors.ts';
import { linesOf } from '../engine/core/text.ts';
import { TextLimits } from '../engine/core/text-limits.ts';
import { IS_WINDOWS, systemPath } from '../engine/core/windows.ts';
import type { Environment, ParseContext } from '../engine/options/option.ts';
import { valueCheck } from '../engine/options/parse.ts';
import type { Options } from '../engine/options/settings.ts';
import { OPTIONS } from '../engine/options/table.ts';
import { type Split, splitWords } from '../engine/options/words.ts';
import { homeOf } from '../engine/session/local-paths.ts';
import { attempt } from '../engine/storage/backends/portable/calls.ts';
import { tolerating } from '../engine/storage/error.ts';
import { readTextFile } from '../engine/storage/files/read-whole.ts';
import { reasonOf } from '../engine/sys/errno.ts';

const ALIAS_LINE = /^[ \t]*(?:rsync|kitesync)[ \t]+alias[ \t]+--?([^ \t]+)(.*)$/s;
const WORD = /(?:'[^']*'|"[^"]*"|\\.|[^ \t'"\\])+/gs;
const QUOTING = /'([^']*)'|"([^"]*)"|\\(.)/gs;

interface Alias {
  readonly words: readonly ByteString[];
  readonly place: ByteString;
}

type Aliases = ReadonlyMap<string, Alias>;

/** Splits a client's command line, with each alias replaced by what it stands for. A server's is left as it is. */
export function splitWithAliases(words: readonly ByteString[], env: Environment): Split<Options> {
  const home = homeOf(env);
  // On Windows any user can make an \etc\popt.
  const files =
    words[0] === '--server' ? [] : [...(IS_WINDOWS ? [] : ['/etc/popt']), ...(home ? [`${home}/.popt`] : [])];
  return expand(words, new Map(files.flatMap(aliasesIn)), { env, umask: processUmask() });
}

function aliasesIn(path: ByteString): [string, Alias][] {
  let lines: ByteString[];
  try {
    // Under `sudo -u`, HOME may be another user's.
    if (!tolerating(() => attempt(() => statSync(systemPath(path))), 'ENOENT', 'ENOTDIR', 'EACCES')) return [];
    lines = linesOf(readTextFile(path, TextLimits.short));
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError(`cannot read the aliases in ${path}: ${reasonOf(error)}`);
  }
  return lines.flatMap((line, index): [string, Alias][] => {
    const [, name, text = ''] = ALIAS_LINE.exec(line) ?? [];
    if (name === undefined) return [];
    const place = `${path}:${index + 1}`;
    if (/[^ \t]/.test(text.replace(WORD, ''))) throw new UsageError(`${place}: a quote or a backslash is left open`);
    const words = (text.match(WORD) ?? []).map((word) => word.replace(QUOTING, '$1$2$3'));
    // popt's own --POPTdesc and --POPTargs are only for its help text.
    return [[name, { words: words.filter((word) => !word.startsWith('--POPT')), place }]];
  });
}

function expand(words: readonly ByteString[], aliases: Aliases, parseContext: ParseContext): Split<Options> {
  const standIns = [...aliases.keys()].map((name) => ({ names: [name], set() {} }));
  const { given, paths } = splitWords(words, [...standIns, ...OPTIONS], valueCheck(parseContext));
  const expanded = given.flatMap((each) => {
    const alias = each.negated ? undefined : aliases.get(each.name);
    if (!alias) return [each];
    // Within its own words, a name is the option again.
    const others = new Map([...aliases].filter(([name]) => name !== each.name));
    try {
      const inner = expand(each.value === undefined ? alias.words : [...alias.words, each.value], others, parseContext);
      if (inner.paths.length > 0) throw new UsageError(`"${inner.paths[0]}" is not an option`);
      return inner.given;
    } catch (error) {
      throw error instanceof SyncError ? new UsageError(`${alias.place}: ${error.message}`) : error;
    }
  });
  return { given: expanded, paths };
}
