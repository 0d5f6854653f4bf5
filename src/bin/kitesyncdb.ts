import { main } from '../cli/program.ts';
import { kitesyncdb } from '../kitesyncdb/command.ts';

void main(kitesyncdb);
