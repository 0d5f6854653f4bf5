import { sectionsText } from '../cli/help.ts';
import { DEBUG_TOPICS, INFO_TOPICS } from '../engine/options/levels.ts';
import { SECTIONS } from '../engine/options/table.ts';

export const USAGES = [
  ['SOURCE... DESTINATION', 'copy on this machine'],
  ['SOURCE... [USER@]HOST:PATH', 'push over a remote shell'],
  ['[USER@]HOST:PATH... DESTINATION', 'pull over a remote shell'],
  ['SOURCE... rsync://[USER@]HOST[:PORT]/MODULE/PATH', 'push to a daemon; HOST::MODULE/PATH is the same'],
  ['rsync://[USER@]HOST[:PORT]/MODULE/PATH... DESTINATION', 'pull from a daemon; rsyncs:// uses TLS'],
  ['SOURCE... s3://BUCKET/PATH', 'push to a bucket; it can be a source too'],
  ['SOURCE... sftp://[USER@]HOST[:PORT]/PATH', 'push to a host that has only SFTP; it can be a source too'],
  ['[USER@]HOST:PATH... [USER@]HOST:PATH', 'copy between two hosts, through this machine; either can be a daemon'],
  ['SOURCE', "list it, or a daemon's modules"],
  ['--daemon', 'serve the modules of rsyncd.conf; with --help, list its options'],
] as const;

export const GENERAL_NOTES = [
  'A source that ends in a slash stands for what is in the directory, not for the directory itself.',
  'Most options can be undone by a later --no-OPTION, such as --no-perms or --no-p.',
];

export function usageText(): string {
  const lines = USAGES.map(([paths, purpose]) => `  kitesync [OPTION]... ${paths}\n      ${purpose}\n`);
  return `Usage:\n${lines.join('')}`;
}

export function helpText(subject: 'options' | 'info' | 'debug'): string {
  if (subject === 'options') return `${usageText()}\n${GENERAL_NOTES.join('\n')}\n${sectionsText(SECTIONS)}`;
  const rows = Object.entries(subject === 'info' ? INFO_TOPICS : DEBUG_TOPICS).map(([name, { help, levels }]) => {
    const from = levels.findIndex((level) => level > 0);
    return `${name.toUpperCase().padEnd(10)} ${help}${from > 0 ? ` (from -${'v'.repeat(from)})` : ''}\n`;
  });
  return `--${subject} takes topics separated by commas. A digit after one sets its level; 0 turns it off.\n\n${rows.join('')}ALL        every topic\nNONE       no topic\n`;
}
