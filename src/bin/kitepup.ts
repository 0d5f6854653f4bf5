import { kitepup } from '../cli/kitepup.ts';
import { main } from '../cli/program.ts';

void main(kitepup);
