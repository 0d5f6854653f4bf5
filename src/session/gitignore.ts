// --gitignore. A first pass brings just the ignore files into memory, from wherever the source is.
import type { ByteString } from '../core/bytes.ts';
import { Exit, SyncError } from '../core/errors.ts';
import type { EventSink } from '../core/events.ts';
import { isDirectory } from '../core/mode.ts';
import { joinPath, partsOf } from '../core/path.ts';
import { Filter } from '../filter/filter.ts';
import { gitignoreRules } from '../filter/gitignore.ts';
import { excludeRule, type Rule } from '../filter/rule.ts';
import { routeOf } from '../options/location.ts';
import { commandOf } from '../options/parse.ts';
import { CONNECTING } from '../options/table/wire.ts';
import { OPTIONS } from '../options/table.ts';
import { splitWords } from '../options/words.ts';
import { tolerating } from '../storage/error.ts';
import { memoryStorage } from '../storage/memory.ts';
import { readWhole } from '../storage/read-whole.ts';
import type { Directory } from '../storage/storage.ts';
import { parseSourceArgument } from '../transfer/source/argument.ts';
import { type Job, runJob } from './client.ts';
import { End } from './end.ts';

const MAX_BYTES = 1024 ** 3;
/** In order of precedence. */
const IGNORE_FILES = ['.gitignore', '.git/info/exclude'];
/** Besides those for connecting, the options that decide which path a file has in the transfer. */
const SHAPING =
  'relative one-file-system copy-links copy-dirlinks copy-unsafe-links iconv charset protocol timeout secluded-args old-args retry'.split(
    ' ',
  );

/** The deepest directory's come first. */
export async function gatherIgnoreRules(job: Job, emit: EventSink): Promise<Rule[]> {
  const { end, route } = job;
  const inherited = route.remote?.side === 'sender' ? [] : route.sources.flatMap((source) => rulesAbove(source, end));
  const filterOf = (rules: readonly Rule[]) =>
    Filter.of(rules, { side: 'sender', basePath: '/', environment: end.ruleEnvironment });
  const visit = (directory: Directory, below: readonly ByteString[], above: readonly Rule[], outer: Filter): Rule[] => {
    const own = IGNORE_FILES.flatMap((file) => {
      const content = tolerating(() => readBelow(directory, file));
      return content ? gitignoreRules(content, [...below, file].join('/'), { below, above: [] }) : [];
    });
    const rules = own.length > 0 ? [...own, ...above] : above;
    const filter = own.length > 0 ? filterOf(rules) : outer;
    const open = directory
      .list()
      .filter(
        (name) => isDirectory(directory.stat(name)?.mode ?? 0) && !filter.excludes([...below, name].join('/'), true),
      );
    return [...open.flatMap((name) => visit(directory.openDirectory(name), [...below, name], rules, filter)), ...own];
  };
  return [...visit(await fetchIgnoreFiles(job, emit), [], inherited, filterOf(inherited)), ...inherited];
}

function readBelow(top: Directory, path: ByteString): Buffer {
  const parts = partsOf(path);
  return readWhole(
    parts
      .slice(0, -1)
      .reduce((directory, name) => directory.openDirectory(name), top)
      .openFile(parts.at(-1) ?? ''),
    MAX_BYTES,
  );
}

async function fetchIgnoreFiles(job: Job, emit: EventSink): Promise<Directory> {
  const { host, settings } = job.end;
  const memory = memoryStorage(MAX_BYTES);
  const isPull = job.route.remote?.side === 'sender';
  const given = job.command.given.filter(({ option }) => {
    const name = option.names[0] ?? '';
    return (
      (SHAPING.includes(name) || CONNECTING.options.includes(option)) &&
      (isPull || !/^(retry|rsh|password-file|contimeout|remote-option)$/.test(name))
    );
  });
  const command = commandOf(
    [...given, ...splitWords(['-r'], OPTIONS).given],
    [...job.command.paths.slice(0, job.route.sources.length), '/'],
    host,
  );
  const end = new End(
    Object.assign(command.choices, { capturesErrors: settings.capturesErrors, secludedArgs: settings.secludedArgs }),
    { ...host, files: isPull ? memory : host.files, farFiles: memory },
  );
  const taken = (...patterns: ByteString[]) => patterns.map((pattern) => excludeRule(pattern, { include: true }));
  const firstOther = job.rules.findIndex(({ include, dirMerge }) => include || dirMerge);
  const pruning = job.rules.slice(0, firstOther < 0 ? undefined : firstOther);
  const rules = [
    ...taken(...IGNORE_FILES, '.git/', '.git/info/'),
    excludeRule('.git/*'),
    ...pruning,
    ...taken('*/'),
    excludeRule('*'),
  ];
  let isUnread = false;
  // Any other trouble is for the real pass to report, if it is not in an ignored directory.
  const listen: EventSink = (event) => {
    const text =
      event.type === 'problem'
        ? event.message
        : event.type === 'peer-text' && event.stream === 'error'
          ? event.text
          : '';
    const isVital = IGNORE_FILES.some((file) => text.includes(`${file}"`));
    if (isVital || text.startsWith('@ERROR')) emit(event);
    isUnread ||= isVital;
  };
  try {
    await runJob(
      { command, end, route: routeOf(command.paths), rules, cvsRules: [], names: undefined, connect: job.connect },
      listen,
    );
  } finally {
    end.close();
  }
  if (isUnread) throw new SyncError(Exit.fileIo, 'an ignore file could not be read, so nothing is transferred');
  return memory.openRoot();
}

/** The rules of the directories from a local source's parent up to the top of its repository, if it is in one. */
function rulesAbove(source: ByteString, { paths, settings }: End): Rule[] {
  const { base, parts } = parseSourceArgument(source, settings.relative);
  const directory = tolerating(() => paths.source.openDirectory(paths.home, base));
  directory?.close();
  const names = directory ? [...partsOf(directory.path), ...parts] : [];
  const pathAt = (depth: number) => `/${names.slice(0, depth).join('/')}`;
  const isTop = (depth: number) =>
    tolerating(() => paths.source.at(paths.home, joinPath(pathAt(depth), '.git'), (holder, name) => holder.stat(name)));
  const depths = Array.from({ length: names.length + 1 }, (_, climbed) => names.length - climbed);
  return depths.slice(1, depths.findIndex(isTop) + 1).flatMap((depth) =>
    IGNORE_FILES.flatMap((name) => {
      const file = joinPath(pathAt(depth), name);
      const content = paths.readRuleFile(file);
      return content ? gitignoreRules(content, file, { below: parts, above: names.slice(depth) }) : [];
    }),
  );
}
