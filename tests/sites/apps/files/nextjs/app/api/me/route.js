// Personal, under a cookie that no preset knows, and without any Cache-Control.
export function GET(request) {
  return Response.json({ name: request.cookies.get("who")?.value ?? "nobody" });
}
