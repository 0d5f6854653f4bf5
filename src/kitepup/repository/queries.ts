// `list`, `files` and `audit` of a repository on this machine.
import { UsageError } from '../../engine/core/errors.ts';
import { Catalog, labelOf } from '../formats/catalog.ts';
import { PackageError } from '../formats/document.ts';
import { pathsOf } from '../listing.ts';
import { type Invocation, parseRequirement, required } from '../options.ts';
import { fits } from '../resolver.ts';
import { RepositoryStore } from './store.ts';

export function describeRepository({ options, runtime, emit }: Invocation): Promise<void> {
  const { command, operands } = options;
  if (command === 'audit' && operands.length > 0)
    throw new UsageError("audit PATH is for a host; to see a package's paths in a repository, use kitepup files");
  return RepositoryStore.use(required(options, 'repo'), runtime, { dryRun: true }, async (store) => {
    const catalog = Catalog.decode(store.readObject((await store.findCatalog()).pointer));
    for (const { name, version } of command === 'list' ? catalog.releases.values() : [])
      emit({ type: 'listed', name, version });
    for (const entry of command === 'audit' ? catalog.entries : []) {
      const subject = 'version' in entry ? labelOf(entry) : entry.name;
      emit({ type: 'logged', at: entry.at, action: entry.action, subject, detail: entry.key });
    }
    const releases = operands.map(parseRequirement).map((wanted) => {
      const release = catalog.versionsOf(wanted.name).find((each) => fits(each, wanted));
      if (!release) throw new PackageError(`there is no ${wanted.name}@${wanted.range}`);
      return release;
    });
    for (const release of releases) pathsOf(store.manifestOf(release)).forEach(emit);
  });
}
