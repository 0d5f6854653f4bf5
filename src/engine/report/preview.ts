// The text of --plan, --confirm and --verify.
import type { ByteString } from '../core/bytes.ts';
import type { Amount, Aspect, PlanEvent, Preview, VerifyEvent } from '../core/preview.ts';
import type { Settings } from '../options/settings.ts';
import { formatNumber } from './numbers.ts';

/** Keeps a summary within 24 lines. */
const SHORT_LIST = 4;
const ASPECTS: Partial<Record<Aspect, string>> = { acl: 'ACL', xattrs: 'extended attributes', link: 'hard link' };

const counted = (count: number, one: string, many = `${one}s`) =>
  `${formatNumber(count, 1)} ${count === 1 ? one : many}`;

/** Under -i, --plan has given the lines of a dry run in place of its own list. */
export function* previewLines({ summary, changes }: Preview, settings: Settings): Iterable<ByteString> {
  const listsAll = settings.itemize > 0 ? !settings.plan : settings.verbosity > 0;
  if (listsAll) for (const { action, path, isDirectory } of changes) yield `${action} ${path}${isDirectory ? '/' : ''}`;
  yield* planLines(summary, settings);
}

export function planLines(plan: PlanEvent, { humanReadable, verbosity }: Settings): ByteString[] {
  const { create, update, remove, directoryTimes, largestRemovals, newer, unusedRules } = plan;
  const size = (bytes: number) => formatNumber(bytes, humanReadable === 1 ? 2 : humanReadable);
  const row = ({ count, bytes }: Amount) =>
    formatNumber(count, Math.min(1, humanReadable)).padStart(10) + (bytes ? `${size(bytes).padStart(9)} bytes` : '');
  const list = (title: string, lines: readonly ByteString[], most = verbosity > 0 ? lines.length : SHORT_LIST) => {
    const shown = lines.length > most ? lines.slice(0, most - 1) : lines;
    const rest = shown === lines ? [] : [`and ${formatNumber(lines.length - shown.length, 1)} more; -v lists all`];
    return lines.length === 0 ? [] : [title, ...[...shown, ...rest].map((line) => `  ${line}`)];
  };
  const times = `  set the time of ${counted(directoryTimes, 'directory', 'directories')}`;
  const totals = ['Plan:', `  create${row(create)}`, `  update${row(update)}`, `  remove${row(remove)}`];
  const width = Math.max(...largestRemovals.map((total) => row(total).length));
  const removals = largestRemovals.map((total) => `      ${row(total).padEnd(width)}  ${total.path}/`);
  return [
    ...(create.count + update.count + remove.count + directoryTimes > 0 ? totals : ['Plan: nothing to change.']),
    ...(directoryTimes > 0 ? [times] : []),
    ...list('Largest removals:', removals, removals.length),
    ...list('Newer at the destination, and would be overwritten:', newer),
    ...list('Rules that matched nothing:', unusedRules),
  ];
}

export function verifyLine(event: VerifyEvent): ByteString {
  if (event.type === 'difference')
    return `${event.what.map((each) => ASPECTS[each] ?? each).join(', ')}: ${event.path}`;
  const { names, differences, isComplete } = event;
  const found = `${differences > 0 ? counted(differences, 'difference') : 'No difference'} in ${counted(names, 'name')}`;
  return isComplete ? `${found}.` : `${found}, but some could not be compared: see the errors.`;
}
