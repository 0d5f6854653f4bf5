// --gitignore: turns what git would ignore in each source into rules for the transfer.
import type { ByteString } from '../../core/bytes.ts';
import { UsageError } from '../../core/errors.ts';
import type { EventSink } from '../../core/events.ts';
import { lineOf, partsOf } from '../../core/path.ts';
import { type GitSource, GitTree } from '../../filter/git-tree.ts';
import { patternFor } from '../../filter/gitignore.ts';
import { excludeRule, type Rule } from '../../filter/rule.ts';
import type { SourceArgument } from '../../transfer/sender/scan/argument.ts';
import { sourcesOf } from '../end.ts';
import type { Extra, RunTransfer, Transfer } from '../transfer.ts';
import { GitFetcher, outlineOf } from './git-fetcher.ts';
import { LocalGitReader, RemoteGitReader } from './git-readers.ts';

/** What a remote shell or server may expand. */
const EXPANDS = /[*?[]|\{.*,.*\}/;
/** A pattern such as `logs/` must not damage the copy of a repository. */
const GIT_ITSELF = ['.git', '.git/**'].map((pattern) =>
  excludeRule(pattern, { include: true, place: "git's own files" }),
);

interface Source extends GitSource {
  /** Its path in the transfer. */
  readonly parts: readonly ByteString[];
  /** Its path as absolute rules see it, where it shares its place in the transfer with another source. */
  readonly absolute: readonly ByteString[] | undefined;
}

export const withGitignore: Extra = async (transfer, emit, next) =>
  next({ ...transfer, rules: await gitignoreRulesFor(transfer, emit, next) }, emit);

/** The transfer's rules with git's after them. `next` fetches git's files, and `onRead` is told of other local ones. */
export async function gitignoreRulesFor(
  transfer: Transfer,
  emit: EventSink,
  next: RunTransfer,
  onRead?: (path: ByteString) => void,
): Promise<readonly Rule[]> {
  const { end, route } = transfer;
  const warn = (text: ByteString) =>
    emit({ type: 'problem', severity: 'warning', side: 'sender', message: `--gitignore: ${text}` });
  const fetcher = new GitFetcher(transfer, emit, next);
  const reader =
    route.remote?.side === 'sender'
      ? new RemoteGitReader(fetcher, route.remote, warn)
      : new LocalGitReader(end, onRead);
  const sources = await outlineSources(transfer, fetcher, reader);
  let tree: GitTree;
  let rules: Rule[];
  do {
    tree = new GitTree(reader, end.settings.relative);
    rules = rulesOf(tree, sources, end.settings.deleteExcluded);
  } while (await reader.fetchMissing());
  for (const source of sources.filter(({ parts }) => parts.length === 0)) {
    const rule = tree.ruleAgainst(source);
    const message = `git ignores the source ${source.names.at(-1)}/ itself, by "${rule?.written}" (${rule?.place})`;
    if (rule && rules.some(({ place }) => place === rule.place)) warn(message);
  }
  if (rules.every(({ include }) => include)) return transfer.rules;
  // -C's rules are the user's too, and would otherwise come after git's negations.
  return [...transfer.rules, ...transfer.cvsRules, ...GIT_ITSELF, ...rules];
}

async function outlineSources(
  transfer: Transfer,
  fetcher: GitFetcher,
  reader: LocalGitReader | RemoteGitReader,
): Promise<Source[]> {
  const { end, route, names } = transfer;
  const given = sourcesOf(route.sources, names, end.settings.relative);
  const mayExpand = reader instanceof RemoteGitReader && !names;
  const named = given.map((source) => (mayExpand ? beforeWildcards(source) : source));
  const overlaps = haveOverlap(named);
  const sources: Source[] = [];
  for (const base of new Set(named.map((source) => source.base))) {
    const isHere = (_: unknown, index: number) => named[index]?.base === base;
    const skeleton = await fetcher.skeleton(
      names ? route.sources : route.sources.filter(isHere),
      names?.filter(isHere),
    );
    const place = reader.locate(base);
    if (!place) continue;
    const { root, names: above } = place;
    const top = outlineOf(skeleton);
    if (reader instanceof RemoteGitReader) reader.remember(place, skeleton);
    const absolute = overlaps ? partsOf(await reader.absolutePath(base)) : undefined;
    for (const { parts } of named.filter(isHere)) {
      const outline = parts.reduce<Source['outline']>((holder, name) => holder?.directories.get(name), top);
      sources.push({
        root,
        names: [...above, ...parts],
        baseDepth: above.length,
        outline,
        parts,
        absolute: absolute && [...absolute, ...parts],
      });
    }
  }
  return sources;
}

/** The rules of the directory that a remote wildcard stands in serve for whatever it matches. */
function beforeWildcards(source: SourceArgument): SourceArgument {
  const { base, parts } = source;
  if (EXPANDS.test(base) || (base === '' && parts[0]?.startsWith('~')))
    throw new UsageError(`--gitignore cannot tell which remote directory "${base || parts[0]}" is: spell it out`);
  const first = parts.findIndex((part) => EXPANDS.test(part));
  return first < 0 ? source : { ...source, parts: parts.slice(0, first) };
}

/** Whether two different directories feed one place in the transfer, so that a path there does not say which it is from. */
function haveOverlap(sources: readonly SourceArgument[]): boolean {
  const bases = new Map<ByteString, ByteString>();
  for (const { base, parts } of sources) bases.set(parts.join('/'), base);
  return sources.some(({ base, parts }) =>
    [...lineOf(parts.join('/')), ''].some((path) => (bases.get(path) ?? base) !== base),
  );
}

/** A source that is inside another comes first, and has the last word on what it holds. */
function rulesOf(tree: GitTree, sources: readonly Source[], deleteExcluded: boolean): Rule[] {
  const placeOf = ({ absolute, parts }: Source) => absolute ?? parts;
  const folders = new Set(sources.filter(({ outline }) => outline).map((source) => placeOf(source).join('/')));
  const rulesAt = (source: Source, place: readonly ByteString[]) => {
    const against = source.parts.length > 0 ? tree.ruleAgainst(source) : undefined;
    const own = against ? [{ ...against, pattern: patternFor(place) }] : [];
    return [...own, ...tree.rulesInside(source, place)];
  };
  return sources
    .toSorted((a, b) => placeOf(b).length - placeOf(a).length)
    .flatMap((source) => {
      const place = placeOf(source);
      const isNested =
        place.length > 0 && [...lineOf(place.slice(0, -1).join('/')), ''].some((path) => folders.has(path));
      const rest = isNested ? [patternFor(place), patternFor(place, '/**')] : [];
      const rules = [
        ...rulesAt(source, place),
        ...rest.map((pattern) => excludeRule(pattern, { include: true, place: 'a source of its own' })),
      ];
      if (!source.absolute) return rules;
      // The receiver cannot tell the sources apart, so it spares what any of them excludes.
      const spared = deleteExcluded ? [] : rulesAt(source, source.parts).filter(({ include }) => !include);
      return [
        ...rules.map((rule) => ({ ...rule, absolute: true, sender: true })),
        ...spared.map((rule) => ({ ...rule, receiver: true })),
      ];
    });
}
