import { main } from '../cli/program.ts';
import { kitesync } from '../kitesync/command.ts';

void main(kitesync);
