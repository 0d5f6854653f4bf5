// A directory that is gone from the source has taken its .gitignore with it. The destination's copy of that file goes
// on sparing what it names from --delete.

import type { ByteString } from '../../engine/core/bytes.ts';
import { pathOf } from '../../engine/core/entry.ts';
import { asSyncError, Exit } from '../../engine/core/errors.ts';
import type { EventSink } from '../../engine/core/events.ts';
import { isDirectory, isRegular } from '../../engine/core/mode.ts';
import { isWithin, partsOf, splitPath } from '../../engine/core/path.ts';
import { gitignoreRules, patternFor } from '../../engine/filter/gitignore.ts';
import { appliesTo, excludeRule, type Rule } from '../../engine/filter/rule.ts';
import { RuleSet } from '../../engine/filter/rule-set.ts';
import { ShellEnded } from '../../engine/logins/retry-policy.ts';
import type { Setup } from '../../engine/session/setup.ts';
import type { Transfer } from '../../engine/session/transfer.ts';
import { cannotTell, MAX_OUTPUT } from './host.ts';

/** The transfer's directories: those that its sources are, and all that are sent. */
interface Directories {
  readonly tops: readonly ByteString[];
  readonly sent: ReadonlySet<ByteString>;
}

/** A watch asks at each change of git's files, and need not log in again unless a directory has gone. */
const lastLooks = new WeakMap<Setup, { sent: Directories['sent']; found: Rule[] }>();

/** The receiver's rules for such files. `rules` are the transfer's others. */
export async function rulesLeftBehind(
  transfer: Transfer,
  directories: Directories,
  rules: readonly Rule[],
  warn: (text: ByteString) => void,
): Promise<Rule[]> {
  const last = lastLooks.get(transfer.end);
  const isKnown = last && [...last.sent].every((path) => directories.sent.has(path));
  const found = isKnown ? last.found : await look(transfer, directories, rules, warn);
  lastLooks.set(transfer.end, { sent: directories.sent, found });
  return found;
}

async function look(
  transfer: Transfer,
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
  const { to, destination = '' } = transfer.route;
  // Nothing is deleted in a directory that may not be read.
  const list = (names: readonly ByteString[], rules: readonly Rule[]) =>
    to.list(destination, { recursive: true, skipsClosed: true, names, rules });
  const isLeft = (path: ByteString, mode: number) =>
    splitPath(path)[1] === '.gitignore' && isRegular(mode) && !sent.has(splitPath(path)[0]);
  const found = await list(tops, wanted).catch((failure: Error) => {
    const code = failure.cause instanceof ShellEnded ? failure.cause.shellCode : asSyncError(failure).exitCode;
    return to.isHere || (code !== Exit.syntax && code !== Exit.unsupported) ? unread(failure) : ('write-only' as const);
  });
  if (found === 'write-only') {
    // Such a server still tells what it would delete. What the files name cannot be known, so all beside them stays.
    const holders: ByteString[] = [];
    const onEvent: EventSink = (event) =>
      void (event.type === 'deleted' && isLeft(event.path, event.mode) && holders.push(splitPath(event.path)[0]));
    const [words, settings] = [['-r', '--delete'], { dryRun: true }];
    await to
      .errand({ side: 'receiver', directory: destination, words, settings, rules: wanted, onEvent })
      .catch(unread);
    const spared = holders.filter((path) => tops.some((top) => top === '' || isWithin(path, top)));
    for (const path of spared) warn(`the destination may not be read, so "${path}" is kept there for its .gitignore`);
    return spared.map((path) => excludeRule(patternFor(partsOf(path), '/**'), { receiver: true }));
  }
  const left = (found ?? []).filter((entry) => isLeft(pathOf(entry), entry.mode));
  if (left.length === 0) return [];
  const deepestFirst = left.sort((a, b) => b.parent.length - a.parent.length).map(pathOf);
  const files = (await to.fetch(destination, deepestFirst, MAX_OUTPUT).catch(unread)) ?? [];
  const holders = left.map(({ parent }) => parent);
  const listed = (await list(holders, [excludeRule('.git')]).catch(unread)) ?? [];
  // One that spares nothing is deleted with its directory.
  return [...files].flatMap(([path, content]) => {
    const file = { path, content };
    const own = gitignoreRules(file, { below: partsOf(splitPath(file.path)[0]), above: [] });
    const matcher = new RuleSet(own);
    const spares = listed.some((entry) => {
      const { name, mode } = entry;
      const candidate = {
        path: pathOf(entry),
        basePath: '/',
        name,
        isDirectory: isDirectory(mode),
        skipsPerishable: false,
      };
      return name !== '.gitignore' && matcher.match(candidate)?.include === false;
    });
    const kept = spares ? [excludeRule(patternFor(partsOf(file.path)), { place: file.path }), ...own] : [];
    return kept.map((rule) => ({ ...rule, receiver: true }));
  });
}

function unread(failure: unknown): never {
  const { exitCode, message } = asSyncError(failure);
  throw exitCode === Exit.partial ? cannotTell(`in the destination: ${message}`) : failure;
}
