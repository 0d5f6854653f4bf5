// The commands that only read a host's records.
import { isWithin, partsOf } from '../../engine/core/path.ts';
import { absolutePath } from '../../engine/storage/absolute.ts';
import { labelOf } from '../formats/catalog.ts';
import { Refusal } from '../formats/document.ts';
import { Inspector } from './drift.ts';
import type { Site } from './managed-host.ts';

export function list({ holdings, task }: Site): void {
  const releases = holdings.packages.map(({ release }) => release).sort((a, b) => (a.name < b.name ? -1 : 1));
  for (const { name, version } of releases) task.emit({ type: 'listed', name, version });
}

/** The log's chain was checked when the records were read. A path may be given with or without the root. */
export function audit(site: Site): void {
  const { holdings, task, root } = site;
  const [given] = task.orders.operands;
  if (given === undefined) {
    for (const entry of holdings.log)
      task.emit({ type: 'logged', at: entry.at, action: entry.action, subject: labelOf(entry), detail: entry.mirror });
    return;
  }
  const whole = absolutePath(given);
  const path = partsOf(isWithin(whole, root.path) ? whole.slice(root.path.length) : given).join('/');
  const inspector = new Inspector(site);
  const real = inspector.locate(path).path;
  const owners = holdings.packages.filter(({ release }) => {
    const { items, snippets } = site.manifestOf(release);
    return [...items, ...snippets].some((each) => inspector.locate(each.path).path === real);
  });
  if (owners.length === 0) throw new Refusal(`no package has put /${path} there`);
  for (const { release, installedAt, mirror, signed } of owners) {
    const { name, version, at: publishedAt, key } = release;
    task.emit({ type: 'origin', path: `/${path}`, name, version, installedAt, mirror, signed, publishedAt, key });
  }
}
