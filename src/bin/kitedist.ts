import { main } from '../cli/program.ts';
import { kitedist } from '../kitedist/command.ts';

void main(kitedist);
