// A directory that is gone from the source has taken its .gitignore with it. The destination's copy of that file goes
// on sparing what it names from --delete.

import type { ByteString } from '../../../core/bytes.ts';
import { pathOf } from '../../../core/entry.ts';
import { asSyncError, Exit } from '../../../core/errors.ts';
import { type EventSink, withReason } from '../../../core/events.ts';
import { isDirectory, isRegular } from '../../../core/mode.ts';
import { joinPath, partsOf, splitPath } from '../../../core/path.ts';
import { TextLimits } from '../../../core/text-limits.ts';
import { gitignoreRules, patternFor } from '../../../filter/gitignore.ts';
import { appliesTo, excludeRule, type Rule } from '../../../filter/rule.ts';
import { RuleSet } from '../../../filter/rule-set.ts';
import { ShellEnded } from '../../../logins/retry-policy.ts';
import { derive } from '../../../options/derive.ts';
import { commandOf } from '../../../options/parse.ts';
import { CONNECTING } from '../../../options/table/wire.ts';
import { OPTIONS } from '../../../options/table.ts';
import { splitWords } from '../../../options/words.ts';
import { memoryStorage } from '../../../storage/memory.ts';
import { readText } from '../../../storage/read-whole.ts';
import type { Directory } from '../../../storage/storage.ts';
import { End } from '../../end.ts';
import type { RunTransfer, Transfer } from '../../transfer.ts';
import { cannotTell, MAX_OUTPUT } from './host.ts';

/** Besides those for connecting, the options that a look at a remote destination needs. */
const CARRYING = 'iconv charset protocol timeout retry password-file contimeout'.split(' ');

/** The transfer's directories: those that its sources are, and all that are sent. */
interface Directories {
  readonly tops: readonly ByteString[];
  readonly sent: ReadonlySet<ByteString>;
}

/** A watch asks at each change of git's files, and need not log in again unless a directory has gone. */
const lastLooks = new WeakMap<End, { sent: Directories['sent']; found: Rule[] }>();

/** The receiver's rules for such files. `rules` are the transfer's others. */
export async function rulesLeftBehind(
  transfer: Transfer,
  next: RunTransfer,
  directories: Directories,
  rules: readonly Rule[],
  warn: (text: ByteString) => void,
): Promise<Rule[]> {
  const last = lastLooks.get(transfer.end);
  const isKnown = last && [...last.sent].every((path) => directories.sent.has(path));
  const found = isKnown ? last.found : await look(transfer, next, directories, rules, warn);
  lastLooks.set(transfer.end, { sent: directories.sent, found });
  return found;
}

async function look(
  transfer: Transfer,
  next: RunTransfer,
  { tops, sent }: Directories,
  rules: readonly Rule[],
  warn: (text: ByteString) => void,
): Promise<Rule[]> {
  const pruning = rules
    .filter(
      (rule) => appliesTo(rule, 'receiver', false) && !(rule.dirMerge || rule.absolute || rule.negated || rule.xattr),
    )
    .map((rule) =>
      excludeRule(rule.include ? rule.pattern.replace(/\/?$/, '/') : rule.pattern, { include: rule.include }),
    );
  const take = (pattern: ByteString) => excludeRule(pattern, { include: true });
  const wanted = [excludeRule('.git'), take('.gitignore'), ...pruning, take('*/'), excludeRule('*')];
  const copy = await readDestination(transfer, next, tops, ['--prune-empty-dirs'], wanted).catch((failure) => {
    const code = failure instanceof ShellEnded ? failure.shellCode : asSyncError(failure).exitCode;
    if (!transfer.route.remote || (code !== Exit.syntax && code !== Exit.unsupported)) throw failure;
    warn('the destination may not be read, so only the .gitignore files of the source spare anything from --delete');
  });
  const files = copy ? ignoreFilesIn(copy.top, '').filter(({ path }) => !sent.has(splitPath(path)[0])) : [];
  if (files.length === 0) return [];
  const holders = files.map(({ path }) => splitPath(path)[0]);
  const { listed } = await readDestination(transfer, next, holders, ['--list-only'], [excludeRule('.git')]);
  // One that spares nothing is deleted with its directory.
  return files.flatMap((file) => {
    const own = gitignoreRules(file, { below: partsOf(splitPath(file.path)[0]), above: [] });
    const matcher = new RuleSet(own);
    const spares = listed.some(({ path, isDirectory }) => {
      const name = splitPath(path)[1];
      return (
        name !== '.gitignore' &&
        matcher.match({ path, basePath: '/', name, isDirectory, skipsPerishable: false })?.include === false
      );
    });
    const kept = spares ? [excludeRule(patternFor(partsOf(file.path)), { place: file.path }), ...own] : [];
    return kept.map((rule) => ({ ...rule, receiver: true }));
  });
}

/** The deepest first. */
function ignoreFilesIn(directory: Directory, place: ByteString): { path: ByteString; content: Buffer }[] {
  const modeOf = (name: ByteString) => directory.stat(name)?.mode ?? 0;
  const inner = directory.list().filter((name) => isDirectory(modeOf(name)));
  const below = inner.flatMap((name) => ignoreFilesIn(directory.openDirectory(name), joinPath(place, name)));
  if (!isRegular(modeOf('.gitignore'))) return below;
  const path = joinPath(place, '.gitignore');
  return [...below, { path, content: readText(directory.openFile('.gitignore'), path, TextLimits.rules) }];
}

/** Copies these directories of the destination into memory, or lists them. */
async function readDestination(
  transfer: Transfer,
  next: RunTransfer,
  places: readonly ByteString[],
  words: readonly ByteString[],
  rules: readonly Rule[],
) {
  const { runtime, settings } = transfer.end;
  const { remote: far, destination = '' } = transfer.route;
  const remote = far?.side === 'receiver' ? { ...far, side: 'sender' as const } : undefined;
  const memory = memoryStorage(MAX_OUTPUT);
  const given = transfer.command.given.filter(({ option }) => {
    const name = option.names[0] ?? '';
    return name === 'one-file-system' || (remote && (CARRYING.includes(name) || CONNECTING.options.includes(option)));
  });
  const sources = [`${destination || '.'}/`];
  const added = splitWords(['-r', '--files-from=-', ...words], OPTIONS).given;
  const command = commandOf([...given, ...added], [...sources, '/'], runtime);
  const options = derive(command.options, { capturesErrors: true, secludedArgs: settings.secludedArgs });
  const end = new End(options, { ...runtime, files: remote ? memory : runtime.farFiles, farFiles: memory });
  const complaints: ByteString[] = [];
  const listed: { path: ByteString; isDirectory: boolean }[] = [];
  const listen: EventSink = (event) => {
    if (event.type === 'listed') listed.push({ path: pathOf(event.entry), isDirectory: isDirectory(event.entry.mode) });
    else if (event.type === 'problem') complaints.push(withReason(event.message, event.cause));
    else if (event.type === 'peer-text' && event.stream === 'error') complaints.push(event.text.trim());
  };
  const route = { remote, sources, destination: '/' };
  const names = places.map((place) => `./${place}`);
  try {
    await next({ ...transfer, command, end, route, rules, cvsRules: [], names, lists: undefined }, listen);
  } finally {
    end.close();
  }
  // What is missing spares nothing, and nothing is deleted in a directory that may not be read.
  const unread = complaints.find(
    (text) => /\(\d+\)$/.test(text) && !/\((2|20)\)$|(opendir|change_dir) .*\(13\)$/.test(text),
  );
  if (unread) throw cannotTell(`in the destination: ${unread}`);
  return { top: memory.openRoot(), listed };
}
