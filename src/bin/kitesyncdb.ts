import { kitesyncdb } from '../cli/kitesyncdb.ts';
import { main } from '../cli/program.ts';

void main(kitesyncdb);
