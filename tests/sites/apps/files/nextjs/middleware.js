import { NextResponse } from "next/server";

export const config = { matcher: "/members" };

// The page behind this is static, so Next.js gives it a year's s-maxage.
export function middleware(request) {
  if (!request.cookies.has("next-auth.session-token")) {
    return new NextResponse("Members only.", { status: 401 });
  }
}
