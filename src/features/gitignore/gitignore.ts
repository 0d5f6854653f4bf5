// --gitignore: turns what git would ignore in each source into rules for the transfer.
import type { ByteString } from '../../engine/core/bytes.ts';
import { Exit, UsageError } from '../../engine/core/errors.ts';
import { createStatistics, type EventSink } from '../../engine/core/events.ts';
import { joinPath, lineOf, partsOf } from '../../engine/core/path.ts';
import { type Outline, rulesInside } from '../../engine/filter/git-tree.ts';
import { patternFor } from '../../engine/filter/gitignore.ts';
import { excludeRule, type Rule } from '../../engine/filter/rule.ts';
import { sourcesOf } from '../../engine/session/setup.ts';
import type { Feature, RunTransfer, Transfer } from '../../engine/session/transfer.ts';
import { haveOverlap, type SourceArgument } from '../../engine/transfer/sender/scan/argument.ts';
import { withRetries } from '../retry.ts';
import { Explorer, type Named, type Source } from './explorer.ts';
import { rulesLeftBehind } from './left-behind.ts';
import { LocalHost } from './local-host.ts';
import { RemoteHost } from './remote-host.ts';
import type { NoteFile } from './repository.ts';

/** What a remote shell or server may expand. */
const EXPANDS = /[*?[\\]|\{.*,.*\}/;
/** A pattern such as `logs/` must not damage the copy of a repository. */
const GIT_ITSELF = ['.git', '.git/**'].map((pattern) =>
  excludeRule(pattern, { include: true, place: "git's own files" }),
);

export const withGitignore: Feature = async (transfer, emit, next) =>
  next({ ...transfer, rules: await gitignoreRulesFor(transfer, emit) }, emit);

/** The transfer's rules with git's after them. */
export async function gitignoreRulesFor(
  transfer: Transfer,
  emit: EventSink,
  note?: NoteFile,
): Promise<readonly Rule[]> {
  const { end, route, names, signal } = transfer;
  const { settings } = end;
  const warn = (text: ByteString) =>
    emit({ type: 'problem', severity: 'warning', side: 'sender', message: `--gitignore: ${text}` });
  const remote = route.from.isHere ? undefined : route.remote;
  const given = sourcesOf(route.sources, names, settings.relative);
  const named = remote && !names ? given.map(beforeWildcards) : given;
  let sources: Source[] = [];
  const explore: RunTransfer = async (_, listen) => {
    const host = remote
      ? await RemoteHost.open(transfer, remote, listen)
      : new LocalHost(end, route.from.isOnDisk, signal);
    try {
      const explorer = await Explorer.open(host, transfer, note);
      sources = await Promise.all(named.map((source) => explorer.find(source)));
    } finally {
      await host.close();
    }
    return { exitCode: Exit.ok, statistics: createStatistics() };
  };
  await (remote && settings.retries > 0 ? withRetries(transfer, emit, explore) : explore(transfer, emit));
  const rules = rulesOf(sources, haveOverlap(named), settings.deleteExcluded);
  const sent = new Set<ByteString>();
  const go = ({ scope, standsAlone, directories }: Outline, place: ByteString): ByteString => {
    const rule = standsAlone && !scope.tracked && scope.ignoredBy;
    if (rule)
      warn(`git ignores the source ${place || scope.names.at(-1)}/ itself, by "${rule.written}" (${rule.place})`);
    sent.add(place);
    for (const [name, inner] of directories) go(inner, joinPath(place, name));
    return place;
  };
  const tops = sources.flatMap(({ outline, parts }) => (outline ? go(outline, parts.join('/')) : []));
  const deletes = settings.delete && !settings.deleteExcluded && route.destination !== undefined && tops.length > 0;
  const left = deletes ? await rulesLeftBehind(transfer, { tops, sent }, [...transfer.rules, ...rules], warn) : [];
  if (left.length === 0 && rules.every(({ include }) => include)) return transfer.rules;
  // -C's rules are the user's too, and would otherwise come after git's negations.
  return [...transfer.rules, ...transfer.cvsRules, ...GIT_ITSELF, ...left, ...rules];
}

/** The rules of the directory that a remote wildcard stands in serve for whatever it matches. */
function beforeWildcards(source: SourceArgument): Named {
  const { base, parts } = source;
  if (EXPANDS.test(base) || (base === '' && parts[0]?.startsWith('~')))
    throw new UsageError(`--gitignore cannot tell which remote directory "${base || parts[0]}" is: spell it out`);
  const first = parts.findIndex((part) => EXPANDS.test(part));
  if (first < 0) return source;
  const wildLevels = parts.length - first - Number(!source.wantsContents);
  return { ...source, parts: parts.slice(0, first), wantsContents: true, wildLevels };
}

/** A source that is inside another comes first, and has the last word on what it holds. */
function rulesOf(sources: readonly Source[], isAbsolute: boolean, deleteExcluded: boolean): Rule[] {
  const placed = sources.flatMap((source) =>
    (isAbsolute ? source.spellings : ['']).map((top) => ({ source, place: [...partsOf(top), ...source.parts] })),
  );
  const folders = new Set(placed.filter(({ source }) => source.outline).map(({ place }) => place.join('/')));
  const rulesAt = ({ against, outline, base }: Source, place: readonly ByteString[]) => {
    const rules = against ? [{ ...against, pattern: patternFor(place) }] : outline ? rulesInside(outline, place) : [];
    const shorten = (path = '') => (path.startsWith(`${base}/`) ? path.slice(base.length + 1) : path);
    return rules.map((rule) => ({ ...rule, place: shorten(rule.place) }));
  };
  const rules = placed
    .toSorted((a, b) => b.place.length - a.place.length)
    .flatMap(({ source, place }) => {
      const isNested =
        place.length > 0 && [...lineOf(place.slice(0, -1).join('/')), ''].some((path) => folders.has(path));
      const rest = isNested ? [patternFor(place), patternFor(place, '/**')] : [];
      return [
        ...rulesAt(source, place),
        ...rest.map((pattern) => excludeRule(pattern, { include: true, place: 'a source of its own' })),
      ];
    });
  if (!isAbsolute) return rules;
  // The receiver cannot tell the sources apart, so it spares what any of them excludes.
  const spared = deleteExcluded ? [] : sources.flatMap((source) => rulesAt(source, source.parts));
  return [
    ...rules.map((rule) => ({ ...rule, absolute: true, sender: true })),
    ...spared.filter(({ include }) => !include).map((rule) => ({ ...rule, receiver: true })),
  ];
}
