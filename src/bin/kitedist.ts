import { kitedist } from '../cli/kitedist.ts';
import { main } from '../cli/program.ts';

void main(kitedist);
