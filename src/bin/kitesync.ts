import { kitesync } from '../cli/kitesync.ts';
import { main } from '../cli/program.ts';

void main(kitesync);
