import type { ByteString } from '../../../core/bytes.ts';
import { bestEffortSoon } from '../../../storage/error.ts';
import { type Found, MAX_LOOKS, type XattrChoice } from '../../../storage/io.ts';
import type { Context } from '../../context.ts';
import { Jobs } from '../../jobs.ts';
import type { SourceTree } from '../source-tree.ts';
import type { SourceArgument } from './argument.ts';

/** Until it is known whether calls wait, short runs show that soon. */
const SHORT_RUN = { count: 8, length: 2 } as const;

/** Sources that follow one another in one directory. */
interface Run {
  readonly first: number;
  readonly base: ByteString;
  readonly parent: ByteString;
  readonly names: ByteString[];
}

/** Looks at many sources at once, as for --files-from. One that is not found, for whatever reason, is undefined. */
export async function lookAtSources(
  context: Context,
  tree: SourceTree,
  sources: readonly SourceArgument[],
  xattrs: XattrChoice | undefined,
): Promise<(Found | undefined)[]> {
  const found: (Found | undefined)[] = sources.map(() => undefined);
  const jobs = new Jobs(context);
  const look = async ({ first, base, parent, names }: Run) => {
    const origin = tree.originOf(base);
    await tree.prepare(origin, parent);
    const looks = await bestEffortSoon(() => context.io.lookAll(tree.directory(origin, parent), names, xattrs));
    for (const [at, each] of looks?.entries() ?? []) if (!(each instanceof Error)) found[first + at] = each;
  };
  try {
    for (const run of runsOf(sources)) await jobs.start(() => look(run));
  } finally {
    await jobs.finish();
  }
  return found;
}

function runsOf(sources: readonly SourceArgument[]): Run[] {
  const runs: Run[] = [];
  for (const [first, { base, parts }] of sources.entries()) {
    const [run, parent, name] = [runs.at(-1), parts.slice(0, -1).join('/'), parts.at(-1) ?? '.'];
    const longest = runs.length > SHORT_RUN.count ? MAX_LOOKS : SHORT_RUN.length;
    if (run?.base === base && run.parent === parent && run.names.length < longest) run.names.push(name);
    else runs.push({ first, base, parent, names: [name] });
  }
  return runs;
}
