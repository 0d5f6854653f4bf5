import * as help from '../cli/help.ts';
import { DEBUG_TOPICS, INFO_TOPICS } from '../engine/options/levels.ts';
import { SECTIONS } from '../engine/options/table.ts';
import { MANUAL } from './manual.ts';

export const usageText = () => help.usageText(MANUAL);

export function helpText(subject: 'options' | 'info' | 'debug'): string {
  if (subject === 'options') return help.helpText({ ...MANUAL, sections: SECTIONS });
  const rows = Object.entries(subject === 'info' ? INFO_TOPICS : DEBUG_TOPICS).map(([name, { help, levels }]) => {
    const from = levels.findIndex((level) => level > 0);
    return `${name.toUpperCase().padEnd(10)} ${help}${from > 0 ? ` (from -${'v'.repeat(from)})` : ''}\n`;
  });
  return `--${subject} takes topics separated by commas. A digit after one sets its level; 0 turns it off.\n\n${rows.join('')}ALL        every topic\nNONE       no topic\n`;
}
