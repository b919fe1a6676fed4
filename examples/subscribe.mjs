// Print each window's strongest driver: node subscribe.mjs [ws://127.0.0.1:8050]
// Node 20 needs the flag --experimental-websocket.
const dashboard = process.argv[2] ?? "ws://127.0.0.1:8050";
const socket = new WebSocket(`${dashboard}/api/messages?types=window,network`);

socket.onmessage = ({ data }) => {
  const { t_end, channels, drive } = JSON.parse(data);
  const leader = drive.indexOf(Math.max(...drive.filter((value) => value !== null)));
  console.log(`${t_end} s: ${channels[leader] ?? "no channel"} drives most`);
};
socket.onerror = () => console.error(`Cannot reach ${dashboard}. Start 'dcmstream dashboard'.`);
