import type { Counts, Statistics } from '../core/events.ts';
import type { Settings } from '../options/settings.ts';
import { formatNumber } from './numbers.ts';

const LABELS = { file: 'reg', directory: 'dir', symlink: 'link', device: 'dev', special: 'special' } as const;

/** The lines of --stats, and the two that end a verbose run. */
export function summaryLines(totals: Statistics, settings: Settings, protocol: number, seconds: number): string[] {
  const size = (value: number, decimals = 0) => formatNumber(value, settings.humanReadable, decimals);
  const count = (value: number, decimals = 0) => formatNumber(value, Math.min(1, settings.humanReadable), decimals);
  const byKind = (counts: Counts) => {
    const kinds = (Object.keys(LABELS) as (keyof Counts)[]).filter((kind) => counts[kind] > 0);
    const total = count(kinds.reduce((sum, kind) => sum + counts[kind], 0));
    return kinds.length === 0
      ? total
      : `${total} (${kinds.map((kind) => `${LABELS[kind]}: ${count(counts[kind])}`).join(', ')})`;
  };
  const isTimed = totals.listBuildMilliseconds > 0;
  const details = [
    '',
    `Number of files: ${byKind(totals.listed)}`,
    protocol >= 29 && `Number of created files: ${byKind(totals.created)}`,
    protocol >= 31 && `Number of deleted files: ${byKind(totals.deleted)}`,
    `Number of regular files transferred: ${count(totals.filesTransferred)}`,
    `Total file size: ${size(totals.totalSize)} bytes`,
    `Total transferred file size: ${size(totals.transferredSize)} bytes`,
    `Literal data: ${size(totals.literalBytes)} bytes`,
    `Matched data: ${size(totals.matchedBytes)} bytes`,
    `File list size: ${size(totals.listBytes)}`,
    isTimed && `File list generation time: ${count(totals.listBuildMilliseconds / 1000, 3)} seconds`,
    isTimed && `File list transfer time: ${count(totals.listSendMilliseconds / 1000, 3)} seconds`,
    `Total bytes sent: ${size(totals.bytesSent)}`,
    `Total bytes received: ${size(totals.bytesReceived)}`,
    settings.info.stats > 2 && `Peak memory: ${size(process.resourceUsage().maxRSS * 1024)} bytes`,
  ].filter((line) => line !== false);

  const traffic = totals.bytesSent + totals.bytesReceived;
  const remark = settings.batch?.mode === 'only-write' ? ' (BATCH ONLY)' : settings.dryRun ? ' (DRY RUN)' : '';
  const closing = [
    '',
    `sent ${size(totals.bytesSent)} bytes  received ${size(totals.bytesReceived)} bytes  ${size(traffic / seconds, 2)} bytes/sec`,
    `total size is ${size(totals.totalSize)}  speedup is ${count(totals.totalSize / Math.max(1, traffic), 2)}${remark}`,
  ];
  return [...(settings.info.stats > 1 ? details : []), ...(settings.info.stats > 0 ? closing : [])];
}
