// The commands that only read a host's records.
import { isWithin, partsOf } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { labelOf } from '../formats/catalog.ts';
import { PackageError } from '../formats/document.ts';
import { pathsOf } from '../listing.ts';
import { parseRequirement } from '../options.ts';
import { fits } from '../resolver.ts';
import { DriftChecker } from './drift.ts';
import type { ManagedHost } from './managed-host.ts';
import { installed } from './operations.ts';

export function list({ inventory, invocation }: ManagedHost): void {
  const releases = inventory.packages.map(({ release }) => release).sort((a, b) => (a.name < b.name ? -1 : 1));
  for (const { name, version } of releases) invocation.emit({ type: 'listed', name, version });
}

export function files(host: ManagedHost): void {
  const releases = host.invocation.options.operands.map((word) => {
    const wanted = parseRequirement(word);
    const { release } = installed(host, wanted.name);
    if (word.includes('@') && !fits(release, wanted))
      throw new PackageError(`this host has ${labelOf(release)}; --repo lists the files of other versions`);
    return release;
  });
  for (const release of releases) pathsOf(host.manifestOf(release)).forEach(host.invocation.emit);
}

/** The log's chain was checked when the records were read. A path may be given with or without the root. */
export function audit(host: ManagedHost): void {
  const { inventory, invocation, root } = host;
  const [given] = invocation.options.operands;
  if (given === undefined) {
    for (const { at, action, mirror, ...release } of inventory.log)
      invocation.emit({ type: 'logged', at, action, subject: labelOf(release), detail: mirror });
    return;
  }
  const whole = absolutePath(given);
  const path = partsOf(isWithin(whole, root.path) ? whole.slice(root.path.length) : given).join('/');
  const checker = new DriftChecker(host);
  const real = checker.locate(path).path;
  const owners = inventory.packages.filter(({ release }) => {
    const { items, snippets } = host.manifestOf(release);
    return [...items, ...snippets].some((each) => checker.locate(each.path).path === real);
  });
  if (owners.length === 0) throw new PackageError(`no package has put /${path} there`);
  for (const { release, installedAt, mirror, signed } of owners) {
    const { name, version, at: publishedAt, key } = release;
    invocation.emit({ type: 'origin', path: `/${path}`, name, version, installedAt, mirror, signed, publishedAt, key });
  }
}
