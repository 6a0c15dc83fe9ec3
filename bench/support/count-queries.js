// Loaded into a server with --import. Tells, at COUNT_PORT, how many statements it has sent and its CPU time.
import { createServer } from 'node:http';
import pg from 'pg';

let queries = 0;
const query = Reflect.get(pg.Client.prototype, 'query');
pg.Client.prototype.query = function counted(...args) {
  queries++;
  return query.apply(this, args);
};

createServer((_request, response) => {
  const { user, system } = process.cpuUsage();
  response.setHeader('connection', 'close').end(JSON.stringify({ queries, microseconds: user + system }));
})
  .listen(process.env.COUNT_PORT, '127.0.0.1')
  .unref();
