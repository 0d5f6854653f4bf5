import { type Entry, holderPath, pathOf, Role } from '../../core/entry.ts';
import { SyncError } from '../../core/errors.ts';
import { createStatistics } from '../../core/events.ts';
import { groupBy } from '../../core/group-by.ts';
import { isDirectory } from '../../core/mode.ts';
import type { Terms } from '../../wire/digests.ts';
import type { Channel } from '../connection/channel.ts';
import { Context } from '../context.ts';
import { Outcome } from '../outcome.ts';
import { scannerFor } from '../sender/remote/sender.ts';
import { type ListSource, Scanner, type Selection } from '../sender/scan/scanner.ts';
import { DigestOffer, type Surveyed } from './offer.ts';
import type { Omissions } from './omissions.ts';
import { Summary } from './summary.ts';

/** Offers the sources' digests, if the terms want them, and gives the scanner of what is still to be listed. */
export async function listsToSend(channel: Channel, terms: Terms, selection: Selection): Promise<Scanner> {
  if (terms.isWanted) await new DigestOffer(channel, terms).make(surveyTree(channel.context, selection, terms));
  return scannerFor(channel, selection);
}

/** The same for a list that has been made beforehand, which is whole and sorted. */
export async function prunedList(channel: Channel, terms: Terms, source: ListSource): Promise<ListSource> {
  if (!terms.isWanted) return source;
  const list = await source.next();
  await new DigestOffer(channel, terms).make(surveyList(channel.context, list.entries, terms));
  const entries = channel.omissions ? withoutOmitted(list.entries, channel.omissions) : list.entries;
  return { tree: source.tree, finished: true, next: async () => ({ ...list, entries }) };
}

/** Reports nothing. A directory of which the scan has something to say gets no summary, and so is scanned again. */
async function* surveyTree(context: Context, selection: Selection, terms: Terms): AsyncIterable<Surveyed> {
  const { side, settings, paths, pace, io } = context;
  let remarks = 0;
  const run = { emit: () => remarks++, statistics: createStatistics(), outcome: new Outcome(), pace, io };
  const scanner = new Scanner(new Context(side, settings, paths, run, context), {
    ...selection,
    incremental: true,
    local: false,
    summarize: () => new Summary(terms),
  });
  try {
    while (!scanner.finished) {
      remarks = 0;
      const { directory, summary } = await scanner.next();
      // An unreadable source stops deletion, which only a sweep can report.
      if (!directory && run.outcome.ioErrors) return;
      const isSure = remarks === 0 && !summary?.isDoubtful;
      yield { path: directory ? pathOf(directory) : '', summary: isSure ? summary : undefined };
    }
  } catch (error) {
    // The scan that follows meets the same fault, in its turn.
    if (!(error instanceof SyncError) || pace.signal.aborted) throw error;
  } finally {
    await scanner.close();
  }
}

function* surveyList({ settings }: Context, entries: readonly Entry[], terms: Terms): Iterable<Surveyed> {
  const contents = groupBy(entries, ({ parent, name }) => (name === '.' ? undefined : parent));
  if (entries[0]?.name !== '.') yield { path: '', summary: undefined };
  for (const directory of entries.filter(({ mode }) => isDirectory(mode))) {
    const path = holderPath(directory);
    const summary = new Summary(terms);
    summary.isDoubtful = !(directory.role & Role.withContents) || settings.acls || settings.xattrs > 0;
    for (const entry of contents.get(path)?.sort((a, b) => (a.name < b.name ? -1 : 1)) ?? []) {
      summary.add(entry.name, entry, entry.extras?.target);
      summary.isDoubtful ||= entry.extras?.linkGroup !== undefined;
    }
    yield { path, summary: summary.isDoubtful ? undefined : summary };
  }
}

/** It changes no entry, since other transfers may share them. */
function withoutOmitted(entries: readonly Entry[], { namesIn }: Omissions): Entry[] {
  const left: Entry[] = [];
  /** The directories that still hold something, and whether that is more than their subdirectories. */
  const holdsFiles = new Map([['', !namesIn('')]]);
  if (namesIn('')?.length === 0) holdsFiles.clear();
  for (const entry of entries) {
    const isDir = isDirectory(entry.mode);
    if (entry.name !== '.' && !(isDir ? holdsFiles.has(entry.parent) : holdsFiles.get(entry.parent))) continue;
    const names = isDir ? namesIn(holderPath(entry)) : undefined;
    if (isDir && names?.length !== 0) holdsFiles.set(pathOf(entry), !names);
    left.push(names ? { ...entry, role: 0 } : entry);
  }
  return left;
}
