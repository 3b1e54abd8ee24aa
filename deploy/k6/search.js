// Sends the requests of a ghz data file at a fixed rate, however slowly the answers come.
//
//   k6 run --no-usage-report -e RATE=1000 deploy/k6/search.js

import { SharedArray } from 'k6/data';
import execution from 'k6/execution';
import { Counter, Rate } from 'k6/metrics';
import grpc from 'k6/net/grpc';

const {
  ADDRESS = '127.0.0.1:50051',
  DATA = '../ghz/demo-requests.json',
  RATE = '500',
  DURATION = '30s',
  CALLERS = '64',
  TIMEOUT = '1s',
} = __ENV;

export const options = {
  scenarios: {
    search: {
      executor: 'constant-arrival-rate',
      rate: Number(RATE),
      duration: DURATION,
      preAllocatedVUs: Number(CALLERS),
    },
  },
  summaryTrendStats: ['med', 'p(95)', 'p(99)', 'max'],
  thresholds: {
    answered: ['rate>0.99'],
    // Naming it makes k6 report the latency of good answers apart: refusals are quick.
    'grpc_req_duration{status:0}': [],
  },
};

const answered = new Rate('answered');
const refused = new Counter('refused');
const requests = new SharedArray('requests', () => JSON.parse(open(DATA)));
const client = new grpc.Client();
client.load(['../../proto'], 'variegate/v1/search.proto');
let connected = false;

export default function () {
  let status;
  try {
    if (!connected) {
      client.connect(ADDRESS, { plaintext: true, timeout: '5s' });
      connected = true;
    }
    const request = requests[execution.scenario.iterationInTest % requests.length];
    // Decoding the answer would cost k6 more than the search costs the server.
    const settings = { timeout: TIMEOUT, discardResponseMessage: true };
    status = client.invoke('variegate.v1.SearchService/Search', request, settings).status;
  } finally {
    // Also when the connection fails, or a run that reached no server would pass.
    answered.add(status === grpc.StatusOK);
    refused.add(status === grpc.StatusResourceExhausted ? 1 : 0);
  }
}
