// `compute.mjs TURNS` has no thread or timer of its own. The threads that wait meanwhile are V8's.
const turns = Number(process.argv[2]);
let x = 1;
for (let i = 0; i < turns; i++) x = (x * 31 + i) | 0;
console.log(x);
