export default function Members() {
  return <p>secret-for-members</p>;
}
