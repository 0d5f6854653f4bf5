import { main } from '../cli/program.ts';
import { kitepup } from '../kitepup/command.ts';

void main(kitepup);
